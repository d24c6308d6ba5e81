"""Solver, its results and their reports, and Pyomo's plug-ins."""
