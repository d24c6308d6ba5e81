"""The ways from a start to an ending: the outer loop with its parts, direct Ipopt, and the fallback."""
