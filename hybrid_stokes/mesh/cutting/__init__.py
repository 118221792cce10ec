"""Cutting polygons and polyhedra into simplices."""
