"""Finds the states, the controls and the order of time in a Jacobian."""
