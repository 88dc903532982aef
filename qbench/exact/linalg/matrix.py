"""The one sparse format that the exact solvers pass to each other."""

from typing import TypeAlias

from scipy import sparse

Matrix: TypeAlias = sparse.csr_array
