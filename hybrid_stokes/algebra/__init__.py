"""Compiled kernels, batched dense algebra, and systems that are given cell by cell."""
