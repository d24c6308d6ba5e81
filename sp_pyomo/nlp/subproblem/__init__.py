"""The linearly constrained problem of one step: its cost and its scaling."""
