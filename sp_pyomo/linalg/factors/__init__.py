"""Sparse factors of one matrix whose pattern stays while its values change."""
