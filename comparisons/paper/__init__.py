"""The paper's figures and claims. Each part has a NAME, TITLE, CAPTION, `jobs` for its table, and `draw`."""
