"""Error control for several modes: the cutoffs and the set of diagonals grow from the edges of the solution.

This extends `control.band`. An entry of ρ has an offset m − n for each mode, so a set of offsets (`diagonals`) takes
the place of the band's width.
"""
