"""A user's full QuTiP model, read as a few-level system beside a resonator."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from qbench.errors import InvalidInputError
from qbench.model.few_level import Model, ScriptModel
from qbench.readers.resonators import model_of
from qbench.readers.script_terms import built_model
from qbench.script.built import Builder
from qbench.script.landmarks import times_in
from qbench.script.parts import Timing, read_args, read_script


def from_qutip(
    H: Any = None,
    c_ops: Any = (),
    resonator: int | Sequence[int] | None = None,
    *,
    args: dict[str, Any] | None = None,
    build: Callable[[int], Any] | None = None,
) -> Model:
    """The `Model` behind a QuTiP script's operators, which no longer depends on the script's cutoff.

    Each operator is read as a sum of terms::

        (a matrix on the other subsystems) ⊗ (a monomial in a and a†, a kick exp(iηX), or a finite matrix)

    in any order of subsystems, any unit, any storage and any frame. Every answer is then in that frame. A polynomial
    stands for its form without a cutoff: a a† is a†a + 1 in the last level too. An operator that cannot be continued
    past the cutoff is used as given, and a state that reaches that edge is refused. Print the model to see the reading.

    Parameters
    ----------
    H : Qobj, QobjEvo or list
        The Hamiltonian on the whole space, as `qutip.mesolve` takes it. A cutoff of 8 shows any polynomial up to the
        fourth order, and one of 12 up to the eighth. Below 8, name the `resonator` to confirm that it is one.
    c_ops : list, optional
        The collapse operators, as `qutip.mesolve` takes them.
    resonator : int or tuple of int, optional
        The index of that subsystem, if more than one could be it. All the others become the levels. With two or three
        indices, each oscillator loses its cutoff: n_f is about the first, and the rest become `other_modes`. With
        `()`, every subsystem stays as written, and n_f is NaN.
    args : dict, optional
        For the coefficients of time-dependent terms.
    build : callable, optional
        In place of all the above, for any other function of the mode: from a cutoff to `(H, c_ops)`.

    Returns
    -------
    Model
        For `steady_state`, `evolve`, `mesolve` and every other question.

    Raises
    ------
    NotApplicableError
        For Redfield's a_ops, feedback `args`, or a function that returns operators.
    TooLargeError
        If the other subsystems have more than 48 levels together.
    InvalidInputError
        If the operators do not fit together, or the resonator cannot be told.

    Examples
    --------
    >>> from qutip import destroy, qeye, sigmam
    >>> a, s = qeye(2) & destroy(8), sigmam() & qeye(8)
    >>> H = a.dag() * a + s.dag() * s + 0.02 * (a.dag() * s + s.dag() * a)
    >>> c_ops = [0.1**0.5 * s, (2e-5 * 2001) ** 0.5 * a, (2e-5 * 2000) ** 0.5 * a.dag()]
    >>> print(f"{qbench.steady_state(qbench.from_qutip(H, c_ops)).n_f:.2f}")
    164.31

    A loss that saturates is no polynomial:

    >>> def build(cutoff):
    ...     b = destroy(cutoff)
    ...     return b.dag() * b, [b, 0.5 * b.dag(), b * (1 + b.dag() * b).inv().sqrtm()]
    >>> print(f"{qbench.steady_state(qbench.from_qutip(build=build)).n_f:.4f}")
    0.2115
    """
    timing = Timing(read_args(args))
    if build is None:
        if H is None:
            raise InvalidInputError("from_qutip needs H and c_ops, or build.")
        return with_landmarks(model_of(read_script(H, c_ops, timing), resonator), H, c_ops, timing.args)
    if H is not None or resonator is not None or c_ops not in ((), [], None):
        raise InvalidInputError("build takes the place of H, c_ops and resonator. Drop those.")
    return with_landmarks(built_model(Builder(build, timing)), timing.args)


def with_landmarks(model: ScriptModel, *given: Any) -> ScriptModel:
    """`given` is what its functions of time were made from."""
    coefficients = [term.coefficient for term in model._further.terms if term.coefficient]
    if not coefficients:
        return model
    found = times_in(*given, *coefficients)
    return replace(model, _further=replace(model._further, landmarks=found.landmarks, knots=found.knots))
