"""Error control for several modes: the cutoffs and the diagonals grow from the solution's own edges."""
