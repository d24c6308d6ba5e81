"""The problem as arrays and sparse matrices. Nothing here knows Pyomo."""
