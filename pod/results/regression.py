"""What has got worse since a baseline run."""

from collections.abc import Iterator

from pod.assessment.summary_keys import estimates
from pod.environment.frames import RTN
from pod.results.figures import Entry, lookup
from pod.results.run import Run

_SMALLER_IS_BETTER = (
    *("residual_rms_m_s", "normalized_residual_rms"),
    *("gravity.normalized_error_rms", "density_error.estimated"),
    *(f"orbit_error_m.{axis}" for axis in RTN),
)


def regressions(run: Run, baseline: Run, tolerance: float) -> Iterator[str]:
    """`tolerance` is a fraction of the baseline's figure; for the error of a parameter, at
    least of its sigma.
    """
    for name, before in baseline.summary["estimators"].items():
        after = run.summary["estimators"].get(name)
        causes = ["the estimator is missing"] if after is None else _worse(before, after, tolerance)
        yield from (f"{run.path}: {name}: {cause}" for cause in causes)


def _worse(before: Entry, after: Entry, tolerance: float) -> Iterator[str]:
    if before["converged"] and not after["converged"]:
        yield "converged was true, and is false"
    old, new = (lookup(each, "observations_used") or 0 for each in (before, after))
    if new < old * (1 - tolerance):
        yield f"observations_used fell from {old} to {new}"

    figures = [(key, lookup(before, key), lookup(after, key), 0.0) for key in _SMALLER_IS_BETTER]
    for key, was in estimates(before).items():
        now = estimates(after).get(key, {})
        errors = [None if each.get("error") is None else abs(each["error"]) for each in (was, now)]
        figures.append((f"{key}.sigma", was["sigma"], now.get("sigma"), 0.0))
        figures.append((f"the error of {key}.value", errors[0], errors[1], was["sigma"] or 0.0))
    for key, old, new, floor in figures:
        if old is not None and new is None:
            yield f"{key} was {old:.4g}, and is missing"
        elif old is not None and new - old > tolerance * max(old, floor):
            yield f"{key} rose from {old:.4g} to {new:.4g}"
