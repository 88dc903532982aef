"""Error control for one mode under any terms, on a band of the density matrix.

The band keeps the entries ρₘₙ with m, n < N (the cutoff) and |m − n| ≤ K (the width). No theory predicts N and K for
general terms, so both grow until the solution is negligible on the band's two edges. A larger band then gives the
error. The entry points are `steady_state`, `time_evolution` and `spectra`, which the solvers in `qbench.exact.choice`
call.
"""
