"""A smaller problem with the same solutions."""
