"""The structured solvers, each on one fixed discretisation."""
