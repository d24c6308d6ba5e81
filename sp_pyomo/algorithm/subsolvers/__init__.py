"""A subsolver says how a subproblem is solved: by Ipopt, or through saddle-point systems."""
