"""A user's full QuTiP model, read as a few-level system beside a resonator."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from qbench.aliases import Array
from qbench.errors import InvalidInputError, NotApplicableError, QbenchError, TooLargeError
from qbench.exact.reference import operators
from qbench.model.few_level import Model, ScriptModel
from qbench.model.frame import excitation_number
from qbench.model.subsystems import Subsystems
from qbench.readers.script import Script, read_script
from qbench.values import matrices
from qbench.values.checks import at_least
from qbench.values.matrices import MAX_LEVELS

_LEAST_CUTOFF = 3  # with two levels, a Kerr term or X² would not show
_ROUNDING = 1e-13  # of an operator's largest entry: what the user's own arithmetic leaves
_SINGLE_ROUNDING = 5e-7  # the same in single precision
_MOST_LEVELS_READ = 500  # past it, a system is too large whatever its terms
_LINEAR = "qbench solves H = H_s + ω_r a†a + V a† + V† a, with jumps on one part each."


def from_qutip(H: Any, c_ops: Any = (), resonator: int | None = None) -> Model:
    """The `Model` behind a QuTiP script's operators, which no longer depends on the script's cutoff.

    The operators must come to::

        H = H_s + ω_r a†a + V a† + V† a,    with jumps on the few-level system, and jumps a and a†

    in any order of subsystems, any unit and any storage. A model that conserves excitations may be in any rotating
    frame, and every answer is then in that frame.

    Parameters
    ----------
    H : Qobj
        The Hamiltonian on the whole space, at any cutoff from 3. A list of constant parts is summed.
    c_ops : list of Qobj, optional
        The collapse operators, as `qutip.mesolve` takes them.
    resonator : int, optional
        The index of that subsystem, if more than one could be it. All the others become the levels.

    Returns
    -------
    Model
        For `steady_state`, `evolve` and every other question.

    Raises
    ------
    NotApplicableError
        If a term has another form, or depends on time. The message names it.
    TooLargeError
        If the other subsystems have more than 16 levels together.
    InvalidInputError
        If the operators do not fit together, or the resonator cannot be told.

    Examples
    --------
    >>> from qutip import destroy, qeye, sigmam
    >>> a, s = qeye(2) & destroy(5), sigmam() & qeye(5)
    >>> H = a.dag() * a + s.dag() * s + 0.02 * (a.dag() * s + s.dag() * a)
    >>> c_ops = [0.1**0.5 * s, (2e-5 * 2001) ** 0.5 * a, (2e-5 * 2000) ** 0.5 * a.dag()]
    >>> print(f"{qbench.steady_state(qbench.from_qutip(H, c_ops)).n_f:.2f}")
    164.31
    """
    script = read_script(H, c_ops)
    found: dict[int, Model] = {}
    refusals: dict[int, QbenchError] = {}
    for index in _candidates(script.dims, resonator):
        try:
            found[index] = _Split(script.dims, index).model(script)
        except QbenchError as refusal:
            refusals[index] = refusal
    if len(found) > 1:
        raise InvalidInputError(
            f"The subsystems {' and '.join(map(str, found))} could each be the resonator. Give resonator=index."
        )
    if found:
        return next(iter(found.values()))
    # A subsystem that fits but for the number of the other levels is the one that was meant.
    too_large: dict[int, QbenchError] = {
        index: why for index, why in refusals.items() if isinstance(why, TooLargeError)
    }
    few_enough = {index: why for index, why in refusals.items() if _Split(script.dims, index).size <= MAX_LEVELS}
    refusals = too_large or few_enough or refusals
    causes = [f"With subsystem {index} as the resonator: {refusal}" for index, refusal in refusals.items()]
    raise type(next(iter(refusals.values())))(" ".join(causes))


def _candidates(dims: Sequence[int], resonator: int | None) -> list[int]:
    """The largest first, since its refusal is the likeliest to be meant."""
    if len(dims) < 2:
        raise InvalidInputError(
            f"H has the dims {dims}, and needs a resonator beside a few-level system. Build it with qutip.tensor."
        )
    if resonator is not None and not (at_least("resonator", resonator, -len(dims)) < len(dims)):
        raise InvalidInputError(f"resonator = {resonator} is not allowed: the subsystems are 0 to {len(dims) - 1}.")
    indices = range(len(dims)) if resonator is None else [int(resonator) % len(dims)]
    if not (large := [index for index in indices if dims[index] >= _LEAST_CUTOFF]):
        raise InvalidInputError(
            f"The resonator needs a cutoff of at least {_LEAST_CUTOFF}, and the dims are {dims}. Raise it."
        )
    large.sort(key=lambda index: -dims[index])
    return [index for index in large if math.prod(dims) // dims[index] <= _MOST_LEVELS_READ] or large[:1]


@dataclass(frozen=True)
class _Split:
    """The whole space, reordered as resonator ⊗ few-level system, so that operators are blocks ⟨m|·|n⟩."""

    dims: Sequence[int]
    index: int

    @property
    def cutoff(self) -> int:
        return self.dims[self.index]

    @property
    def size(self) -> int:
        return math.prod(self.dims) // self.cutoff

    @property
    def lowering(self) -> Any:
        return sparse.diags_array(np.sqrt(np.arange(1, self.cutoff)), offsets=1)

    def reordered(self, matrix: sparse.csr_array) -> sparse.csr_array:
        order = np.moveaxis(np.arange(math.prod(self.dims)).reshape(self.dims), self.index, 0).ravel()
        return matrix[order][:, order]

    def block(self, matrix: sparse.csr_array, m: int, n: int) -> Array:
        return matrix[m * self.size : (m + 1) * self.size, n * self.size : (n + 1) * self.size].toarray()

    def misfit(self, matrix: sparse.csr_array, fitted: Any) -> tuple[Array, Array]:
        """The Fock levels m and n of the entries that differ by more than rounding."""
        rest = sparse.coo_array(matrix - fitted)
        wrong = np.abs(rest.data) > _ROUNDING * abs(matrix).max()
        if wrong.any() and _is_single_precision(matrix):
            wrong &= ~self.within_single_rounding(matrix, rest)
        return rest.row[wrong] // self.size, rest.col[wrong] // self.size

    def within_single_rounding(self, matrix: sparse.csr_array, rest: sparse.coo_array) -> Array:
        """For each entry of the rest. A product is rounded by its own size, and a sum on the diagonal by its terms'."""
        sizes = np.where(rest.row == rest.col, abs(matrix).max(), np.abs(matrix[rest.row, rest.col]))
        return np.abs(rest.data) <= _SINGLE_ROUNDING * sizes + _ROUNDING * abs(matrix).max()

    def rounding_note(self, matrix: sparse.csr_array, fitted: Any) -> str:
        if not self.within_single_rounding(matrix, sparse.coo_array(matrix - fitted)).all():
            return ""
        return "only by as much as single precision rounds. If it was built so, build it in double precision"

    def model(self, script: Script) -> Model:
        if self.size > _MOST_LEVELS_READ:
            matrices.require_few_levels(self.size, "The rest")
        whole = [self.reordered(matrix) for matrix in (script.hamiltonian, *script.jumps)]
        own, coupling, frequency = self._hamiltonian(whole[0])
        jumps, damping, n_th = self._jumps(whole[1:])
        matrices.require_few_levels(self.size, "The rest")
        if frequency <= 0 and excitation_number(own, jumps, coupling) is None:
            raise NotApplicableError(
                f"The resonator's frequency is {frequency:g} in this frame, and the model does not conserve "
                "excitations, so no other frame can be found. Write it in a frame where the frequency is positive."
            )
        others = [size for index, size in enumerate(self.dims) if index != self.index]
        model = ScriptModel(
            script=Subsystems(tuple(others), self.index),
            hamiltonian=own,
            jumps=jumps,
            coupling=coupling,
            omega_r=frequency,
            damping=damping,
            n_th=n_th,
            levels=tuple("_".join(map(str, level)) for level in np.ndindex(*others)),
        )
        self._compare(model, whole[0], whole[1:])
        return model

    def _hamiltonian(self, matrix: sparse.csr_array) -> tuple[Array, Array, float]:
        """H_s, V and ω_r."""
        if len(self.misfit(matrix, matrix.conj().T)[0]):
            raise InvalidInputError("H is not Hermitian. Add the conjugate term; losses go in c_ops.")
        a = self.lowering
        top = self.cutoff - 1
        own = self.block(matrix, 0, 0)
        coupling = self.block(matrix, 1, 0)
        first = self.block(matrix, 1, 1)
        frequency = float(np.trace(self.block(matrix, top, top) - own).real) / self.size / top
        emission = sparse.kron(a.T, coupling)
        fitted = sparse.kronsum(own, frequency * a.T @ a) + emission + emission.conj().T
        m, n = self.misfit(matrix, fitted)
        if len(m):
            steps = set(np.abs(m - n).tolist())
            note = self.rounding_note(matrix, fitted)
            is_dispersive = np.abs(matrices.traceless(first - own)).max() > _ROUNDING * abs(matrix).max()
            name = "a term that is not linear" if note and steps != {0} else _misfit_name(steps, is_dispersive)
            raise NotApplicableError(f"H has {name}{', though ' + note if note else ''}. {_LINEAR}")
        return (own + own.conj().T) / 2, coupling, frequency

    def _jumps(self, c_ops: list[sparse.csr_array]) -> tuple[list[Array], float, float]:
        """Those of the few-level system, γ and N_th."""
        jumps = []
        down = 0.0
        up = 0.0
        a = self.lowering
        one = np.eye(self.size)
        for index, jump in enumerate(c_ops):
            own = self.block(jump, 0, 0)
            lowers = jump[0, self.size]
            raises = jump[self.size, 0]
            if not len(self.misfit(jump, sparse.kron(sparse.eye_array(self.cutoff), own))[0]):
                jumps += [own] if own.any() else []
            elif not len(self.misfit(jump, sparse.kron(lowers * a, one))[0]):
                down += abs(lowers) ** 2
            elif not len(self.misfit(jump, sparse.kron(raises * a.T, one))[0]):
                up += abs(raises) ** 2
            elif note := self.rounding_note(jump, sparse.kron(lowers * a if lowers else raises * a.T, one)):
                raise NotApplicableError(f"c_ops[{index}] differs from a multiple of a or a†, though {note}.")
            elif not len(self.misfit(jump, sparse.kron(jump[:: self.size, :: self.size], one))[0]):
                raise NotApplicableError(
                    f"c_ops[{index}] acts on the resonator, but is neither a nor a†: it may be dephasing, "
                    f"two-phonon loss or a squeezed bath. {_LINEAR}"
                )
            else:
                raise NotApplicableError(f"c_ops[{index}] is a jump on both parts, as recoil makes. {_LINEAR}")
        if up and not up < down:
            raise NotApplicableError(
                f"The resonator's bath raises it at the rate {up:g} and lowers it at {down:g}, which no thermal bath "
                "does. For pure heating at the rate h, use γ(N_th + 1) and γ N_th = h with a large N_th."
            )
        return jumps, down - up, up / (down - up) if up else 0.0

    def _compare(self, model: Model, hamiltonian: sparse.csr_array, c_ops: list[sparse.csr_array]) -> None:
        """The user's Liouvillian against the model's, on the first Fock levels. Above them, the operators agree."""
        order = np.arange(_LEAST_CUTOFF * self.size).reshape(_LEAST_CUTOFF, self.size).T.ravel()
        terms = [operators.commutator(hamiltonian[order][:, order])]
        theirs = operators.total([*terms, *(operators.dissipator(jump[order][:, order]) for jump in c_ops)])
        ours = operators.generator(model._as_written(), _LEAST_CUTOFF)
        rounding = _SINGLE_ROUNDING if any(map(_is_single_precision, (hamiltonian, *c_ops))) else _ROUNDING
        if (difference := abs(theirs - ours).max()) > 100 * rounding * (abs(theirs).max() + abs(hamiltonian).max()):
            raise NotApplicableError(f"The rebuilt Liouvillian differs from yours by {difference:.2g}. {_LINEAR}")


def _is_single_precision(matrix: sparse.csr_array) -> bool:
    with np.errstate(over="ignore"):
        return bool(matrix.nnz and np.array_equal(matrix.data, matrix.data.astype(np.complex64)))


def _misfit_name(steps: set[int], is_dispersive: bool) -> str:
    """From how far the entries that do not fit lie off the resonator's diagonal."""
    if 1 in steps or max(steps) > 2:
        return "a coupling that is not linear in a and a†: recoil, as in exp(ikX), or a higher power of X"
    if 2 in steps:
        return "a term in a² and a†²: X² coupling, the second order of recoil, or squeezing"
    if is_dispersive:
        return "a dispersive (cross-Kerr) term: a†a times an operator on the levels"
    return "a Kerr term: the resonator's levels are uneven (a a† or x² + p² spoils the last: write a†a)"
