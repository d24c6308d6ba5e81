"""A damping rule says how far to go along a subproblem's step."""
