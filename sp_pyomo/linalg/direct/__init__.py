"""The saddle-point system by one factorization, and what else that yields."""
