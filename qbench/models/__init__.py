"""Few-level models from files, and from QuTiP."""
