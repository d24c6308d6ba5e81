"""From Pyomo's expressions to terms that are grouped by their shape."""
