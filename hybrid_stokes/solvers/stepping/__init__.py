"""Flows in time: the second-order backward difference formula, and the choice of its steps."""
