"""The reasons to doubt one estimator's figures, from its entry in a summary."""

from collections.abc import Iterator

import numpy as np

from pod.assessment.summary_keys import NOT_MEASURED, VAGUE_TIDE, estimates
from pod.environment.frames import RTN
from pod.results.figures import Entry, in_sigmas, lookup

_MOST_LISTED = 12
# Even errors that all move together have an RMS this far above their sigmas only once in 370 runs.
_MOST_SIGMAS = 3
_SOLVED = "The fit has solved for it. If that is wrong, set find_manoeuvres = false."
_MOST_REJECTED = 0.1
_NORMALIZED_ERRORS = {
    "gravity.normalized_error_rms": "gravity terms",
    "higher_gravity.normalized_error_rms": "higher gravity terms",
    **{f"orbit_normalized_error.{axis}": f"{axis} positions" for axis in RTN},
    "density_normalized_error": "densities at periapsis",
    "atmosphere_error.normalized_rms": "recovered atmosphere",
}


def doubts_of(name: str, entry: Entry) -> Iterator[str]:
    if not entry["converged"]:
        yield f"{name} did not converge: {entry['message']} Its figures are not a solution."
    for each in entry["arcs_left_out"][:_MOST_LISTED]:
        yield f"{name} left out arc {each['arc']}: {each['reason']}"
    if (more := len(entry["arcs_left_out"]) - _MOST_LISTED) > 0:
        yield f"{name} left out {more} more arcs, which are listed under arcs_left_out."
    if entry["converged"]:
        yield from _doubtful_parameters(name, entry)
        yield from _doubtful_sigmas(name, entry)
        yield from _doubtful_noise(name, entry)
        yield from _doubtful_orbit(name, entry)


def _doubtful_parameters(name: str, entry: Entry) -> Iterator[str]:
    for each in estimates(entry).values():
        if (sigmas := abs(in_sigmas(each) or 0.0)) > 4 and each["warning"] != VAGUE_TIDE:
            yield (
                f"{name}'s {each['label']} is {sigmas:.1f}σ from the truth. What the model lacks "
                "biases it, and the formal sigma leaves that out."
            )
        if each["warning"] not in ("", NOT_MEASURED):  # the tables say that in its place
            yield f"{name}'s {each['label']} {each['warning']}"


def _doubtful_sigmas(name: str, entry: Entry) -> Iterator[str]:
    found = [
        f"{sigmas:.1f} times in its {what}"
        for key, what in _NORMALIZED_ERRORS.items()
        if (sigmas := lookup(entry, key) or 0.0) > _MOST_SIGMAS
    ]
    if found:
        yield (
            f"{name}'s true errors exceed its sigmas, RMS: {', '.join(found)}. Those sigmas leave "
            "out what the model lacks, so do not quote them."
        )


def _doubtful_noise(name: str, entry: Entry) -> Iterator[str]:
    learnt = entry.get("learnt") or {"settled": True, "noise": {}}
    if (scatter := entry["normalized_residual_rms"] or 0) > 1.5:
        start = f"{name} leaves residuals of {scatter:.3g} times the noise"
        if learnt["noise"]:
            yield f"{start}. It has weighed them as noise, but they may be errors of the model."
        else:
            yield f"{start}, so its formal sigmas understate its errors."
    counts = {"used": entry["observations_used"], "rejected": entry["observations_rejected"]}
    sets = {"counts": counts, "ranges": entry.get("range"), "sightings": entry.get("tie_points")}
    sets |= entry.get("observables", {})
    for what, each in ((k, v) for k, v in sets.items() if v):
        if (scatter := each.get("normalized_residual_rms") or 0) > 1.5:
            yield f"{name} leaves residuals of {scatter:.3g} times their sigma in the {what}."
        share = each["rejected"] / max(each["used"] + each["rejected"], 1)
        if share > _MOST_REJECTED and not entry["arcs_left_out"]:
            yield f"{name} has rejected {share:.0%} of the {what}. Check them and their sigma."
    if not learnt["settled"]:
        yield f"{name}'s priors or noise were still changing when it stopped learning them."


def _doubtful_orbit(name: str, entry: Entry) -> Iterator[str]:
    overlap = entry.get("overlap") or {}
    median, worst = (overlap.get(key) or 0.0 for key in ("median_sigmas", "worst_sigmas"))
    if median > 2 or worst > 5:
        yield (
            f"where {name}'s arcs meet, they disagree by {median:.2g} times their sigma in the "
            f"median, and by {worst:.2g} at worst. So the orbit's sigmas are too small, unless the "
            "spacecraft manoeuvred just there. Something is missing from the model."
        )
    for each in entry.get("unannounced_manoeuvres", [])[:_MOST_LISTED]:
        size = float(f"{1e3 * np.linalg.norm(list(each['delta_v_m_s'].values())):.2g}")
        yield (
            f"{name}'s residuals in arc {each['arc']} look like a manoeuvre of {size:g} mm/s at "
            f"{each['time_utc']} UTC, or from {each['earliest_utc']} to {each['latest_utc']}. It "
            f"would explain {each['share_of_residuals']:.0%} of their variance. "
            + (
                _SOLVED
                if each.get("solved")
                else "To estimate it, list its epoch under model.manoeuvres."
            )
        )
