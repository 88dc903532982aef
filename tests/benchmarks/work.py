"""The calls that are timed, and how their memory and arithmetic are measured."""

import threading
import time
from functools import cache

import numpy as np
import psutil
import qutip
from scipy.linalg import lapack
from scipy.sparse.linalg import LinearOperator, spilu

import qbench
import semiclassical
from comparisons.parallel.workers import pool
from qbench.aliases import silent
from qbench.exact.linalg import block_tridiagonal
from qbench.exact.linalg.threads import one_thread
from qbench.exact.reference import operators
from qbench.exact.solvers.fock import FockSpace
from qbench.exact.solvers.space import occupation
from qbench.exact.superoperators import Superoperators
from qbench.model.parameters import equation_of
from tests.reference import CURVE, FIG4, MODELS, SYSTEMS

PROBLEM = SYSTEMS["fig5-200"]
CURVE_SYSTEM = FIG4.replace(n_th=3)
SPECTRUM_SYSTEM = FIG4.replace(n_th=3, damping=1e-3)
_GMRES = {"solver": "gmres", "use_precond": True, "use_rcm": True}
QUTIP_SETTINGS = {
    "qutip default": {},
    "qutip power": {"method": "power"},
    "qutip gmres": _GMRES,
    # The fastest of a search over drop_tol, fill_factor, pivoting and ordering that still gave five digits.
    "qutip gmres tuned": _GMRES | {"drop_tol": 1e-3, "diag_pivot_thresh": 0, "permc_spec": "MMD_AT_PLUS_A"},
}


@cache
def liouvillian(cutoff, name):
    return qbench.liouvillian(problem(name), cutoff)


def problem(name):
    return MODELS[name] if name else PROBLEM.as_model()


def by_qutip(setting, cutoff, name=None):
    rho = qutip.steadystate(liouvillian(cutoff, name), **QUTIP_SETTINGS[setting])
    return occupation(qutip.expect(operators.observables(equation_of(problem(name)), cutoff), rho)).real


def yardstick():
    """Its time is Y. A second BLAS thread gains nothing, and on a busy machine would slow it many times over."""
    with one_thread():
        qutip.steadystate(liouvillian(100, None))


def by_fock(cutoff, band, name=None):
    """One solve for the state alone, which is what QuTiP's call is. Unlike QuTiP's, it includes the assembly."""
    with one_thread():
        space = FockSpace(Superoperators.of(equation_of(problem(name))), np.full(cutoff, band))
        moments = space.observables @ space.stationary(silent)[0]
    return occupation(moments / moments[0])


def by_fock_with_its_error(cutoff, band, name):
    return qbench.steady_state(problem(name), "fock", cutoff=cutoff, band=band).n_f


def converged(method, system, rtol=1e-6):
    return (semiclassical if method == "fokker-planck" else qbench).steady_state(system, method, rtol).n_f


def both_modes(system):
    state = qbench.steady_state(system, rtol=1e-5)
    return state.n_f, state.other_modes[0].n_f


def both_modes_by_qutip(system, cutoff):
    """With its default options."""
    rho = qutip.steadystate(qbench.liouvillian(system, cutoff))
    a = qutip.destroy(cutoff)
    return [qutip.expect(a.dag() * a, own) - abs(qutip.expect(a, own)) ** 2 for own in map(rho.ptrace, (1, 2))]


def by_mesolve(accuracy):
    """At the loosest tolerance and the cutoff that meet the reference, by QuTiP's fastest integrator here."""
    initial = qutip.tensor(qutip.fock_dm(2, 1), qutip.thermal_dm(50, 3))
    options = {"method": "vern7", "rtol": accuracy, "atol": accuracy / 100, "nsteps": 10**8}
    generator, measured = qbench.liouvillian(CURVE_SYSTEM, 50), operators.observables(equation_of(CURVE_SYSTEM), 50)
    result = qutip.mesolve(generator, initial, [0, *CURVE], e_ops=measured, options=options)
    return occupation(np.real(result.expect))[1:]


def spectrum_by_qutip(omega, iterative):
    """One of QuTiP's sparse solves for each frequency, direct or by the tuned GMRES.

    `qutip.spectrum` makes the matrix dense, and `mesolve` must run for thousands of periods. Both are slower.
    """
    generator, position = (
        qbench.liouvillian(SPECTRUM_SYSTEM, 50),
        qutip.qeye(2) & (qutip.destroy(50) + qutip.create(50)),
    )
    state, ordering = qutip.steadystate(generator), {"permc_spec": "MMD_AT_PLUS_A"}
    position -= qutip.expect(position, state)
    load, output = qutip.operator_to_vector(position @ state).to("dense").data, position.full().ravel("F")

    def solve(matrix):
        if not iterative:
            return qutip.data.solve(matrix, load, options=ordering)
        factors = spilu(matrix.as_scipy().tocsc(), drop_tol=1e-3, diag_pivot_thresh=0, **ordering)
        inverse = LinearOperator(matrix.shape, factors.solve, dtype=complex)
        return qutip.data.solve(matrix, load, "gmres", options={"M": inverse, "rtol": 1e-6})

    return [2 * (output @ solve((-1j * w - generator).to("csr").data).to_array()).real[0] for w in omega]


def spectrum_at_cutoff(omega):
    return qbench.displacement_spectrum(SPECTRUM_SYSTEM, omega, cutoff=50).spectrum


def sum_rule(system):
    found = qbench.displacement_spectrum(system)
    return np.trapezoid(found.spectrum, found.omega) / (2 * np.pi * found.variance)


def by_resolvents(system, times):
    return qbench.evolve(system, times).n


def _footprint(function, arguments):
    """Runs in a fresh process. The arithmetic is that of the direct solvers' dense factors, and ignores the rest."""
    flops, factorise, solve = (
        [0.0],
        block_tridiagonal.BlockTridiagonalLU.__init__,
        block_tridiagonal.BlockTridiagonalLU.solve,
    )

    def counted_factorise(self, rows):
        factorise(self, rows)
        flops[0] += sum(
            (2 + 4 * isinstance(u, np.ndarray)) * len(b) ** 3 for b, u in zip(self._inverses, self._uppers, strict=True)
        )

    def counted_solve(self, loads, growth=None):
        columns = loads[0].size // len(loads[0])
        flops[0] += columns * sum((6 if n < len(loads) else 2) * b.size for n, b in enumerate(self._inverses))
        return solve(self, loads, growth)

    converged("exact", FIG4), by_qutip("qutip default", 4), by_resolvents(FIG4, [1])
    block_tridiagonal.BlockTridiagonalLU.__init__, block_tridiagonal.BlockTridiagonalLU.solve = (
        counted_factorise,
        counted_solve,
    )
    if function is by_qutip:
        liouvillian(*(*arguments, None)[1:3])
    process, running = psutil.Process(), True
    before = peak = process.memory_info().rss

    def watch():
        nonlocal peak
        while running:
            peak = max(peak, process.memory_info().rss)
            time.sleep(0.005)

    watcher = threading.Thread(target=watch)
    watcher.start()
    started = time.perf_counter()
    answer = function(*arguments)
    seconds = time.perf_counter() - started
    running = False
    watcher.join()
    return answer, max(peak - before, 1e5) / 1e6, flops[0] / 1e9 or None, seconds


def footprint(function, arguments):
    """The answer, peak memory beyond that of the imports in MB, Gflop, and seconds."""
    with pool(1) as executor:
        return executor.submit(_footprint, function, arguments).result()


def lapack_rate():
    """Gflop/s of a dense LU factorisation of size 2000, on one thread."""
    matrix, seconds = np.asfortranarray(np.random.default_rng(0).normal(size=(2000, 2000))), []
    with one_thread():
        for _ in range(7):
            started = time.perf_counter()
            lapack.dgetrf(matrix)
            seconds.append(time.perf_counter() - started)
    return 2 / 3 * 2000**3 / 1e9 / np.median(seconds)
