"""Solvers for the linear saddle-point system of an equality-constrained quadratic problem."""
