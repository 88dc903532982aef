"""Discretisations of the master equation, and the solvers that work on one of them at a fixed size.

`qbench.exact.control` chooses the sizes, and compares the solutions at several of them to estimate the error.

A linear equation, H = H_s + a†a + V a† + V† a with a thermal bath, has three discretisations that share the interface
in `space`: the number basis (`fock`), finite elements in phase space (`wigner`), and finite differences in phase space
(`marching_space`). `marching` finds its steady state one radial subdomain at a time. An equation with any other terms
is discretised in the number basis, by `band` for one mode and by `bands` for several.
"""
