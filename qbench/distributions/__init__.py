"""Distributions of the amplitude and of the phonon number. The judge and the judged share this quadrature."""
