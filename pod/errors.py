"""The exceptions and the warnings that pod raises on purpose."""

import difflib
import warnings
from collections.abc import Iterable


class PodError(Exception):
    """Bad input. The message names the place, the cause and the way out."""


class PropagationError(PodError):
    """A trajectory cannot be continued: it comes down, or leaves the range of a model."""


class EstimationError(PodError):
    """The data and the priors do not give a solution."""


class WorkLost(PodError):
    """Some of the work did not come back. It is no fault of the input."""


class WorkerLost(WorkLost):
    def __init__(self, *_: object) -> None:
        super().__init__(
            "a worker process died again and again, perhaps for lack of memory. Run the same "
            "command again to resume, with fewer --workers if need be."
        )


class PodWarning(UserWarning):
    """Some of the input was not used, or a stored result is in doubt."""


def warn_of(notices: Iterable[str]) -> None:
    """For callers in Python. The command line silences these, and prints its own."""
    for notice in notices:
        warnings.warn(notice, PodWarning, stacklevel=3)


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest of `known`, or else all of them."""
    by_lower_case = {name.lower(): name for name in known}
    near = difflib.get_close_matches(word.lower(), by_lower_case, n=1)
    if near:
        return f"Did you mean {by_lower_case[near[0]]}?"
    return f"Choose from: {', '.join(by_lower_case.values())}."
