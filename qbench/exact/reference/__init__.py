"""The method `qutip`: plain QuTiP on the full truncated space, which is the reference for small problems.

It assembles its own Liouvillian, with no band and no phase space, and so checks the solvers in `qbench.exact.solvers`.
"""
