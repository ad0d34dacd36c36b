"""The exceptions that pod raises on purpose."""

import difflib
from collections.abc import Iterable


class PodError(Exception):
    """Bad input. The message names the place, the cause and the way out."""


class PropagationError(PodError):
    """A trajectory cannot be continued: it comes down, or leaves the range of a model."""


class EstimationError(PodError):
    """The data and the priors do not give a solution."""


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest of `known`, or else all of them."""
    by_lower_case = {name.lower(): name for name in known}
    near = difflib.get_close_matches(word.lower(), by_lower_case, n=1)
    if near:
        return f"Did you mean {by_lower_case[near[0]]}?"
    return f"Choose from: {', '.join(by_lower_case.values())}."
