"""The problem as two functions and their bounds."""
