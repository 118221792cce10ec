"""What users pose: their data, the boundary conditions, and the equations' terms."""
