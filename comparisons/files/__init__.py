"""Users' studies and tables of points, which `sweep` and `score` both read."""
