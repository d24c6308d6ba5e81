"""Iterative solvers of the saddle-point system."""
