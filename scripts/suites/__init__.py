"""The parts of scripts/ecosystem.py."""
