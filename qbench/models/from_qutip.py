"""A user's full QuTiP model, read as a few-level system beside a resonator."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import qutip
from scipy import sparse

from qbench import matrices
from qbench.checks import at_least
from qbench.exact.reference import operators
from qbench.frame import excitation_number
from qbench.model import Model, ScriptModel
from qbench.results import Array, InvalidInputError, NotApplicableError, QbenchError
from qbench.subsystems import Subsystems

_LEAST_CUTOFF = 3  # with two levels, a Kerr term or X² would not show
_ROUNDING = 1e-13  # of an operator's largest entry: what the user's own arithmetic leaves
_LINEAR = "qbench solves H = H_s + ω_r a†a + V a† + V† a, with jumps on one part each."


def from_qutip(H: Any, c_ops: Any = (), resonator: int | None = None) -> Model:
    """The `Model` behind a Hamiltonian and collapse operators on the whole space, at any cutoff from 3.

    `resonator` is the index of that subsystem, if more than one could be it. Whatever does not fit is refused by
    name. A model that conserves excitations may be in any rotating frame, and every answer is in that frame.
    """
    hamiltonian = _constant("H", H)
    listed = c_ops if isinstance(c_ops, list | tuple) else [] if c_ops is None else [c_ops]
    jumps = [_constant(f"c_ops[{index}]", jump) for index, jump in enumerate(listed)]
    dims = hamiltonian.dims[0]
    for index, jump in enumerate(jumps):
        if jump.dims != hamiltonian.dims:
            raise InvalidInputError(
                f"c_ops[{index}] has the dims {jump.dims}, and H {hamiltonian.dims}. All must act on the whole space."
            )
    found: dict[int, Model] = {}
    refusals: dict[int, QbenchError] = {}
    for index in _candidates(dims, resonator):
        try:
            found[index] = _Split(dims, index).model(hamiltonian, jumps)
        except QbenchError as refusal:
            refusals[index] = refusal
    if len(found) > 1:
        raise InvalidInputError(
            f"The subsystems {' and '.join(map(str, found))} could each be the resonator. Give resonator=index."
        )
    if found:
        return next(iter(found.values()))
    causes = [f"With subsystem {index} as the resonator: {refusal}" for index, refusal in refusals.items()]
    raise type(next(iter(refusals.values())))(" ".join(causes))


def _constant(name: str, given: Any) -> qutip.Qobj:
    if isinstance(given, list | tuple) and given and all(isinstance(term, qutip.Qobj) for term in given):
        if any(term.dims != given[0].dims for term in given):
            raise InvalidInputError(f"The terms of {name} have different dims. All must act on the whole space.")
        given = qutip.Qobj(sum(term.to("csr").data_as("csr_matrix") for term in given), dims=given[0].dims)
    if isinstance(given, qutip.QobjEvo) and given.isconstant:
        given = given(0)
    if not isinstance(given, qutip.Qobj):
        if isinstance(given, list | tuple) or callable(given):
            raise NotApplicableError(
                f"{name} has a time-dependent term, and qbench solves constant ones. Go to the frame of the drive."
            )
        raise InvalidInputError(f"{name} must be a Qobj. For arrays on the few-level system alone, use qbench.Model.")
    if not given.isoper or given.dims[0] != given.dims[1]:
        raise InvalidInputError(
            f"{name} has the type {given.type!r}, and must be an operator. Give H and c_ops, not a Liouvillian."
        )
    return given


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
    return [index for index in large if math.prod(dims) // dims[index] <= matrices.MAX_LEVELS] or large[:1]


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

    def reordered(self, name: str, operator: qutip.Qobj) -> sparse.csr_array:
        order = np.moveaxis(np.arange(math.prod(self.dims)).reshape(self.dims), self.index, 0).ravel()
        matrix = sparse.csr_array(operator.to("csr").data_as("csr_matrix"))[order][:, order]
        if not np.all(np.isfinite(matrix.data)):
            raise InvalidInputError(
                f"{name} has an entry that is not finite. Look for the square root of a negative rate."
            )
        return matrix

    def block(self, matrix: sparse.csr_array, m: int, n: int) -> Array:
        return matrix[m * self.size : (m + 1) * self.size, n * self.size : (n + 1) * self.size].toarray()

    def misfit(self, matrix: sparse.csr_array, fitted: Any) -> tuple[Array, Array]:
        """The Fock levels m and n of the entries that differ by more than rounding."""
        rest = sparse.coo_array(matrix - fitted)
        wrong = np.abs(rest.data) > _ROUNDING * abs(matrix).max()
        return rest.row[wrong] // self.size, rest.col[wrong] // self.size

    def model(self, hamiltonian: qutip.Qobj, c_ops: list[qutip.Qobj]) -> Model:
        matrices.require_few_levels(self.size, "The rest")
        whole = [
            self.reordered("H", hamiltonian),
            *(self.reordered(f"c_ops[{index}]", jump) for index, jump in enumerate(c_ops)),
        ]
        own, coupling, frequency = self._hamiltonian(whole[0])
        jumps, damping, n_th = self._jumps(whole[1:])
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
        a, top = self.lowering, self.cutoff - 1
        own, coupling, first = self.block(matrix, 0, 0), self.block(matrix, 1, 0), self.block(matrix, 1, 1)
        frequency = float(np.trace(self.block(matrix, top, top) - own).real) / self.size / top
        emission = sparse.kron(a.T, coupling)
        m, n = self.misfit(matrix, sparse.kronsum(own, frequency * a.T @ a) + emission + emission.conj().T)
        if len(m):
            steps = set(np.abs(m - n).tolist())
            is_dispersive = np.abs(matrices.traceless(first - own)).max() > _ROUNDING * abs(matrix).max()
            raise NotApplicableError(f"H has {_misfit_name(steps, is_dispersive)}. {_LINEAR}")
        return (own + own.conj().T) / 2, coupling, frequency

    def _jumps(self, c_ops: list[sparse.csr_array]) -> tuple[list[Array], float, float]:
        """Those of the few-level system, γ and N_th."""
        jumps, down, up, a, one = [], 0.0, 0.0, self.lowering, np.eye(self.size)
        for index, jump in enumerate(c_ops):
            own, lowers, raises = self.block(jump, 0, 0), jump[0, self.size], jump[self.size, 0]
            if not len(self.misfit(jump, sparse.kron(sparse.eye_array(self.cutoff), own))[0]):
                jumps += [own] if own.any() else []
            elif not len(self.misfit(jump, sparse.kron(lowers * a, one))[0]):
                down += abs(lowers) ** 2
            elif not len(self.misfit(jump, sparse.kron(raises * a.T, one))[0]):
                up += abs(raises) ** 2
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
        ours = operators.total(
            [*operators.few_level_terms(model, _LEAST_CUTOFF), *operators.resonator_terms(model, _LEAST_CUTOFF)]
        )
        if (difference := abs(theirs - ours).max()) > 100 * _ROUNDING * (abs(theirs).max() + abs(hamiltonian).max()):
            raise NotApplicableError(f"The rebuilt Liouvillian differs from yours by {difference:.2g}. {_LINEAR}")


def _misfit_name(steps: set[int], is_dispersive: bool) -> str:
    """From how far the entries that do not fit lie off the resonator's diagonal."""
    if 1 in steps or max(steps) > 2:
        return "a coupling that is not linear in a and a†: recoil, as in exp(ikX), or a higher power of X"
    if 2 in steps:
        return "a term in a² and a†²: X² coupling, the second order of recoil, or squeezing"
    if is_dispersive:
        return "a dispersive (cross-Kerr) term: a†a times an operator on the levels"
    return "a Kerr term: the resonator's levels are uneven (a a† or x² + p² spoils the last: write a†a)"
