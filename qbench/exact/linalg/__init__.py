"""Numerical linear algebra for large sparse generators. Nothing here knows what its vectors stand for."""
