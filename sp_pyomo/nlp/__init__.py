"""The nonlinear program: its functions, its presolve, its subproblems, and the KKT error of a point."""
