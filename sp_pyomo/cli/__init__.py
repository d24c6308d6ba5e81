"""The `sp-pyomo` command."""
