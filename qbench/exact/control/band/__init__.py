"""Error control for any terms. No theory sizes these, so each space grows from the edges of its own solution."""
