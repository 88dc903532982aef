"""Plain QuTiP on the full truncated space: the reference for small problems."""
