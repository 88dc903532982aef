"""QuTiP's operators as SciPy's."""

import qutip
from scipy import sparse


def as_sparse(operator: qutip.Qobj) -> sparse.csr_array:
    """QuTiP's own conversion drops every entry below 1e-14, whatever the unit."""
    is_sparse = isinstance(operator.data, qutip.data.CSR | qutip.data.Dia)
    return sparse.csr_array(operator.data.as_scipy() if is_sparse else operator.full(), copy=True)
