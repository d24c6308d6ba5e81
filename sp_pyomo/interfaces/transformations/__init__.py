"""The transformations that Pyomo's factory creates."""
