"""Pyomo model → problem, and solution → Pyomo model."""
