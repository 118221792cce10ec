"""The true walls of a mesh whose cells are straight."""
