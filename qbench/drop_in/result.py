"""What `mesolve` returns."""

import pickle
from typing import Any

from qutip.solver.result import Result

from qbench.aliases import Array
from qbench.errors import Status


class MesolveResult(Result):
    """QuTiP's own `Result`, with error bars.

    Attributes
    ----------
    times, expect, e_data, states, final_state
        As in QuTiP. States have the dims of the start, and are not renormalised if those clip them.
    expect_error : list of arrays
        The estimated absolute error of each value in `expect`. A key of `e_data` serves as an index too, and
        comes before a position. It is NaN for a function that returns no numbers.
    message : str
        How it was solved, which subsystems were lifted, and any warning.
    model : Model
        The script as it was read. It prints as formulas. A pickle keeps only that text, if the model has functions.
    status : Status
        `ok`. Anything else is raised as a refusal.

    Examples
    --------
    >>> import qutip
    >>> a = qutip.destroy(8)
    >>> result = qbench.mesolve(2 * (a + a.dag()), qutip.basis(8, 0), [0, 1, 2], e_ops={"n": a.dag() * a})
    >>> print(result.expect[0].round(3), result.expect_error["n"].max() < 1e-3)
    [ 0.  4. 16.] True
    """

    expect_error: list[Array]
    message: str
    model: Any
    status = Status.OK

    def __getstate__(self) -> dict[str, Any]:
        state = dict(self.__dict__)
        try:
            pickle.dumps(state.get("model"))
        except (pickle.PicklingError, AttributeError, TypeError):
            state["model"] = str(state["model"])
        return state
