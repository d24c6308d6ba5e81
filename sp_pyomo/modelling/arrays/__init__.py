"""Variables, parameters and constraints that are NumPy arrays, with no Python object for an entry."""
