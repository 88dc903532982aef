"""Error control: how large each discretisation must be, and how large the error of its answer is.

For one mode with linear coupling, a cheap Fokker-Planck `estimate` suggests the sizes (`sizing`, `mesh`, `spacings`).
They are then refined until two answers agree: in `refinement` and `march` for steady states, in `propagation` and
`shift_invert_curve` for curves, and in `spectrum_problem` for spectra. The packages `band` and `modes` do the same for
any terms and for several modes, without an estimate. The solvers in `qbench.exact.choice` call all of these.
"""
