"""Functions that the pickles in tests/stored name. Their names and values must never change."""

import math

import qutip


def saturating_loss(cutoff):
    b = qutip.destroy(cutoff)
    return b.dag() * b, [b, 0.5 * b.dag(), b * (1 + b.dag() * b).inv().sqrtm()]


def drive(t, frequency):
    return math.cos(frequency * t)
