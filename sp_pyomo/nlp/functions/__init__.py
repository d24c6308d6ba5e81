"""Sparse vector functions with exact first and second derivatives."""
