"""Runs a solve from the Pyomo model to the result, and keeps what the next one can use."""
