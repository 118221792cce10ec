"""What follows from a solved flow: fields, fluxes, forces and errors."""
