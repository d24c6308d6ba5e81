"""The published figures of each paper, and how scripts/reproduce.py computes them."""
