"""How a script's subsystems were read, and what an answer must say of that.

A truncated matrix does not say what it stands for. A subsystem may be an oscillator whose cutoff is lifted, an
oscillator whose cutoff must stay because some operator cannot be continued past it, or finite.
"""

from dataclasses import dataclass

from qbench.errors import NotApplicableError

SHOWS_ITS_FORM = 8
"""The least number of levels at which a polynomial cannot be a coincidence, nor hide a power up to the eighth."""


@dataclass(frozen=True, kw_only=True)
class ModeReading:
    place: int
    """Its index among the script's subsystems."""
    cutoff: int
    """The script's."""
    is_doubtful: bool = False
    """Whether it was lifted on too little evidence, and without the user's word."""
    confirmation: int | tuple[int, ...] = 0
    """The `resonator` that confirms the whole reading."""
    as_given: str = ""
    """The name of an operator that cannot be continued past the cutoff, which then stays."""
    hint: str = ""
    """Why that may be, or why the reading is doubtful."""

    @property
    def doubt(self) -> str:
        few_levels = (
            f"Subsystem {self.place} has only {self.cutoff} levels, and its operators were read as polynomials in a "
            "and a†, or kicks, without that cutoff: print the model to see them. So few levels can hide a higher power."
        )
        return (
            f"{self.hint or few_levels} The answer depends on the levels that were added. Give "
            f"resonator={self.confirmation} to confirm that. To keep the levels as written, give resonator=(), or name "
            "only the other oscillators."
        )

    def refusal(self, finding: str) -> NotApplicableError:
        """For a state that comes too near to the cutoff of an operator that is used as given."""
        cause = (
            f"{self.as_given} is not recognised as a sum of polynomials in a and a†, kicks and projectors, so it "
            f"cannot be continued past the cutoff of {self.cutoff} of subsystem {self.place}."
        )
        remedies = (
            "Raise the cutoff; or give qbench.from_qutip(build=lambda cutoff: (H, c_ops)), whose model mesolve takes "
            "too; or, if the subsystem is finite, leave it out of resonator=, as resonator=() does for all."
        )
        return NotApplicableError(" ".join(filter(None, [cause, finding, self.hint, remedies])))


@dataclass(frozen=True, kw_only=True)
class Reading:
    dims: tuple[int, ...]
    modes: tuple[ModeReading, ...] = ()
    """In the equation's order. Without any, the equation's one mode counts through all the states of the space."""
    cut_ladders: tuple[int, ...] = ()
    """The indices of the subsystems that were kept finite, though they look like oscillators that are cut off."""

    @property
    def note(self) -> str:
        lifted = [str(mode.place) for mode in self.modes if not mode.as_given]
        notes = [
            f"Subsystem {mode.place} keeps its cutoff of {mode.cutoff}, since {mode.as_given} cannot be continued past "
            "it; what lies on that edge is in the errors."
            for mode in self.modes
            if mode.as_given
        ]
        if len(lifted) > 1:
            return " ".join([f"The subsystems {' and '.join(lifted)} were lifted as oscillators.", *notes])
        if lifted:
            return " ".join([f"Subsystem {lifted[0]} was lifted as an oscillator.", *notes])
        return " ".join(notes) or "No subsystem was lifted: all are finite, as written."
