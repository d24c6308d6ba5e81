"""How far to go along a step, and what to do when no step is of use."""
