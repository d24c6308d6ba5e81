"""The ways from a start to an ending: the outer loop, direct Ipopt, and the fallback."""
