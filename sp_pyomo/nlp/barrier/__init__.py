"""The logarithmic barrier, for bounds, inequalities and kinks."""
