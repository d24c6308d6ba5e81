"""From a point back to values, multipliers and derived quantities."""
