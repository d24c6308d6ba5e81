"""Runs a solve from the Pyomo model to the result."""
