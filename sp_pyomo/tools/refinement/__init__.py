"""Solves a `pyomo.dae` model to an accuracy, on a mesh that follows its error."""
