"""A statement as a Pyomo model on a grid, and that model's solution as arrays."""
