"""The exact solvers as objects with one interface, and the choice among them.

A `Solver` says which equations it supports, and offers a `Plan` for each question: an estimate of its time, and a way
to run it. The plans call `qbench.exact.control`. `solvers` lists all the solvers, and `cheapest` picks the one that
answers.
"""
