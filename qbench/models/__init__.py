"""Only for released pickles, which look for their classes here. The code is in `qbench.readers`."""
