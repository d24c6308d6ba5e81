"""A method says which subproblem to pose: Sequential Programming I and II, and the default's choice between them."""
