"""A feasible path for designs, whose cost is linear in the states and so says nothing off the state equation."""
