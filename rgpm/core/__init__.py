"""The paper's algorithm: the grid, the recursive update and the constraint step."""
