"""Approximate inverses for the Krylov methods."""
