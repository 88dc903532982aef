"""The exact solvers of the Lindblad equation. `qbench` exports their entry points."""
