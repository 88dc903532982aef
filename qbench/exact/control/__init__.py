"""Error control: the estimate, the sizes that it suggests, the choice of solver, and refinement."""
