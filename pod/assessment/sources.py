"""The sources of a bias: each way in which the truth differs from a model."""

import re
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from pod.arrays import Array
from pod.dynamics.force import Force, NoForce
from pod.dynamics.gravitation import MOMENT_OF_INERTIA, Gravity, ThirdBody
from pod.dynamics.manoeuvres import Manoeuvre
from pod.dynamics.model import Dynamics
from pod.environment.points import Points
from pod.environment.rotation import Rotation
from pod.estimation.linear.linearisation import Linearisation
from pod.parameters import Values

MANOEUVRES, STATES, PRIORS = "manoeuvres", "a priori states", "priors of shared parameters"
NOISE, GRAVITY, VARYING_DAY, LANDMARKS = "noise", "gravity", "varying day", "a priori landmarks"
SIGNAL = "signal's path"  # the antenna's offset, and relativity in the light time

# Not a difference at all: how a force that is modelled rightly curves, far from its true values.
SECOND_ORDER = "second-order terms"

_SAME = 1e-14  # of a force: its rounding
# Of the way from the fitted values to the reference ones. Gravity is linear, but rounds coarsely.
_NUDGE, _GRAVITY_NUDGE = 1e-3, 0.1
_SMALL_TURN = 3e-3  # radians of a field's shortest wave


def title(force: Force) -> str:
    """Its class's name in words, so that a new force needs no entry here."""
    if isinstance(force, ThirdBody):
        return f"pull of {force.body}"
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", type(force).__name__).lower()
    return force.known_as or words.replace("venus", "Venus")


def forces_by_title(dynamics: Dynamics) -> dict[str, list[Force]]:
    found = defaultdict(list)
    # A field is evaluated here only a few times, which would not repay its table.
    for force in (replace(dynamics.gravity, shell_bottom=0.0), *dynamics.forces):
        found[title(force)].append(force)
    return dict(found)


@dataclass(frozen=True, eq=False)
class StepEnds(NoForce):
    """It makes a trajectory's steps end at `seconds`."""

    seconds: Array

    def breaks(self) -> Array:
        return self.seconds


@dataclass(frozen=True, eq=False)
class VaryingDay(Force):
    """What the pull of the `true` field has beyond that of one that turns `otherwise`."""

    true: Gravity
    otherwise: Gravity

    known_as = VARYING_DAY

    def acceleration(self, points: Points) -> Array:
        return self.true.acceleration(points) - self.otherwise.acceleration(points)


def with_the_day_apart(truth: Dynamics, model: Rotation) -> Dynamics:
    """The same forces, but gravity has the model's varying day, and the rest is a source."""
    true = replace(truth.gravity, shell_bottom=0.0)
    if true.rotation.variation == model.variation:
        return truth
    otherwise = replace(true, rotation=replace(true.rotation, variation=model.variation))
    return replace(truth, gravity=otherwise, forces=(*truth.forces, VaryingDay(true, otherwise)))


def signals(linear: Linearisation, truth: Dynamics, reference: Values, names: list[str]) -> Array:
    """What each source adds to each signal and sample of `linear`, beyond its model.

    That model is taken at the `reference` values, to first order from the fitted ones. The columns
    are the forces that have `names`, the second-order terms, the manoeuvres and the state.
    """
    true_forces, model_forces = forces_by_title(truth), forces_by_title(linear.dynamics)
    ends = linear.trajectory.points(np.array(linear.trajectory.span)).tdb
    gravity = linear.dynamics.gravity
    if spared := _is_linear(gravity, truth.gravity, reference, ends):
        del true_forces[title(gravity)], model_forces[title(gravity)]

    def differences(points: Points) -> Array:
        out = np.zeros((len(points), 3, len(names) + 1))
        for k, name in enumerate(names):
            true, exact, linearised = np.zeros((3, len(points), 3))
            for force in true_forces.get(name, ()):
                true += force.acceleration(points)
            for force in model_forces.get(name, ()):
                exact += force.with_values(reference).acceleration(points)
                linearised += _to_first_order(force, reference, points)
            is_right = np.abs(true - exact).max() <= _SAME * np.abs(true).max()
            out[..., -1 if is_right else k] += true - linearised
        if spared:
            out[..., -1] += _curve_of_the_precession(gravity, truth.gravity, points)
        return out

    pushes = linear.variations.effect_at_epoch(np.append(linear.seconds, 0.0), differences)
    model = linear.dynamics.with_values(reference)
    return np.column_stack(
        [
            np.einsum("ni,nis->ns", linear.from_epoch, pushes[:-1] - pushes[-1]),
            _kicks(linear, truth.manoeuvres) - _kicks(linear, model.manoeuvres),
            linear.from_epoch @ (truth.state - model.state),
        ]
    )


def _is_linear(model: Gravity, true: Gravity, reference: Values, tdb: Array) -> bool:
    """Whether only solved values are wrong, and the costly pull is linear in what they do.

    It is linear in the terms, and in a turn that is small beside the shortest wave.
    """
    right = model.with_values(reference)
    turn = np.abs(model.rotation.to_body(tdb) - true.rotation.to_body(tdb)).max()
    return bool(
        right.rotation == true.rotation
        and model.field.gm == right.field.gm == true.field.gm
        and right.field.radius == true.field.radius
        and np.array_equal(right.field.coefficients, true.field.coefficients)
        and turn * true.field.degree < _SMALL_TURN
    )


def _curve_of_the_precession(model: Gravity, true: Gravity, points: Points) -> Array | float:
    """What the first order misses, because the rate goes as the reciprocal of C/MR²."""
    found, right = model.rotation.moment_of_inertia, true.rotation.moment_of_inertia
    if found == right:
        return 0.0
    return -model.partials(points, MOMENT_OF_INERTIA.name)[..., 0] * (right - found) ** 2 / right


def _to_first_order(force: Force, reference: Values, points: Points) -> Array:
    now, nudge = force.values(), _GRAVITY_NUDGE if isinstance(force, Gravity) else _NUDGE
    steps = {name: nudge * (reference[name] - now[name]) for name in now.keys() & reference}
    if not steps:
        return force.acceleration(points)
    ahead, behind = (
        force.with_values({k: now[k] + sign * step for k, step in steps.items()}).acceleration(
            points
        )
        for sign in (1, -1)
    )
    return force.acceleration(points) + (ahead - behind) / (2 * nudge)


def _kicks(linear: Linearisation, manoeuvres: tuple[Manoeuvre, ...]) -> Array:
    total, (first, last) = np.zeros(len(linear.seconds)), linear.trajectory.span
    for each in manoeuvres:
        if first < each.seconds < last:
            before = linear.trajectory.states(each.seconds)[0]
            just_after = linear.variations.transition(np.array([each.seconds + 1e-6]))[0]
            at_epoch = np.linalg.solve(just_after, each.apply(before) - before)
            passed = (linear.seconds > each.seconds).astype(float) - (each.seconds < 0)
            total += passed * (linear.from_epoch @ at_epoch)
    return total
