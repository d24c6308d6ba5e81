"""What a solve returns, and what can be derived from it."""
