"""When a solve stops, and the evidence that each ending needs."""
