"""The gallery: plain Pyomo files, each with `build(**parameters)`, to read, run and copy."""
