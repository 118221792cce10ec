"""Static condensation, and the direct and iterative solvers of what remains."""
