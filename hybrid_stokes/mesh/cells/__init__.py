"""A mesh as plain arrays on one rank: its cells' shapes, and the checks on them."""
