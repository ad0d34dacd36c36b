"""Fits of the real Magellan Doppler: the six daily arcs, other windows, and other links.

The gravity field is held, so that the residuals test it.

Needs POD_DATA_DIR. Takes about two minutes.
"""

import numpy as np

import pod
from pod.dynamics.propagator import propagate
from pod.environment.time import Epoch
from pod.estimation.problem import fitted

# The X-band tracking that is outside the daily arcs: its start and its length.
WINDOWS = {
    "4 April, DSS-45": ("1993-04-04T02:00:00", "8 h"),
    "4-5 April, DSS-45": ("1993-04-04T21:30:00", "10 h"),
    "5-6 April, DSS-45": ("1993-04-05T21:00:00", "10 h"),
    "8-9 April, DSS-45": ("1993-04-08T23:00:00", "7 h"),
    "9 April, DSS-65": ("1993-04-09T05:30:00", "5 h"),
}
# The data of other kinds: the selection, and where to find most of it.
OTHERS = {
    "S/X two-way": ({"links": ["S/X"]}, "1993-04-08T05:30:00", "9 h"),
    "S/S two-way": ({"links": ["S/S"]}, "1993-04-07T09:00:00", "6 h"),
    "X/X with three-way, 5 April": ({"three_way": True}, "1993-04-05T13:00:00", "10 h"),
    "X/X with three-way, 8 April": ({"three_way": True}, "1993-04-08T13:00:00", "10 h"),
}


def fit(estimator, overrides):
    scenario = pod.load_scenario("magellan-1993", {"estimation.whole_field": False} | overrides)
    result = pod.estimate(scenario, estimator=estimator)
    assert result.summary["converged"], result.summary["message"]
    return result


def line(title, result):
    a = result.assessment
    rms, kept = (
        1e3 * a["arc_residual_rms"].values,
        a["arc_used"] / (a["arc_used"] + a["arc_rejected"]),
    )
    text = f"{title:40} mm/s: {' '.join(f'{each:.3f}' for each in rms)}"
    text += f"  median {np.median(rms):.3f}" * (len(rms) > 1) + f"  least kept {kept.min():.1%}"
    data = [arc.observations for arc in result.problem.arcs]
    three_way = (
        np.concatenate([each.receiver != each.transmitter for each in data])
        & a["count_used"].values
    )
    if three_way.any():
        alone = 1e3 * np.sqrt(np.mean(a["count_residual"].values[three_way] ** 2))
        text += f"  {three_way.sum()} three-way counts: {alone:.3f}"
    print(text, flush=True)


def window(daily, start, length):
    """The keys of one arc whose a priori state comes from the nearest daily solution."""
    epoch = Epoch.parse(f"{start} UTC")
    pairs = zip(daily.problem.arcs, daily.solution.fits, strict=True)
    arc, solved = min(pairs, key=lambda pair: abs(epoch.since(pair[0].dynamics.epoch) - 18_000))
    seconds = epoch.since(arc.dynamics.epoch)
    state = propagate(fitted(arc, solved, {}), seconds).states(seconds)[0]
    return {
        "orbit.epoch": f"{start} UTC",
        "orbit.position": [f"{x} m" for x in state[:3]],
        "orbit.velocity": [f"{v} m/s" for v in state[3:]],
        "arcs": {"count": 1, "length": length},
    }


def main():
    daily = fit("least-squares", {})
    for name in ("least-squares", "kalman"):
        print(f"\n{name}")
        line("3 to 8 April", fit(name, {}))
        line("the same, gravity to degree 20", fit(name, {"model.gravity.degree": 20}))
        for title, (start, length) in WINDOWS.items():
            line(title, fit(name, window(daily, start, length)))
        for title, (select, start, length) in OTHERS.items():
            line(title, fit(name, window(daily, start, length) | {"tracking.select": select}))
    burn = {"model.manoeuvres": [{"epoch": "1993-04-08T20:40:00 UTC"}]}
    eighth = window(daily, "1993-04-08T13:00:00", "10 h")
    print()
    line("8 April, a manoeuvre at 20:40", fit("least-squares", eighth | burn))


if __name__ == "__main__":
    main()
