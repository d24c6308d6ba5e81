"""A point of the problem, how good it is, and the statuses that a solve can end with."""
