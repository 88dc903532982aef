"""QuTiP's own calls, with its arguments and results, so that a script changes one word."""
