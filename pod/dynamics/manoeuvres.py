"""Steps in the state: impulsive manoeuvres, and the joints of a trajectory in segments."""

from dataclasses import dataclass, field

import numpy as np

from pod.arrays import Array
from pod.environment.frames import to_rtn


@dataclass(frozen=True, eq=False)
class Manoeuvre:
    """A step in velocity, `seconds` from the start of the arc.

    Its axes are the radial, transverse and normal ones just before it, or ICRF if `inertial`. One
    that is `unannounced` was found by a fit, which solves for its time too. One that `trims` is
    a simulated navigator's. A `sigma` above zero is its own prior on each axis.
    """

    seconds: float
    delta_v: Array = field(default_factory=lambda: np.zeros(3))
    inertial: bool = False
    unannounced: bool = False
    sigma: float = 0.0
    trims: bool = False

    def axes(self, before: Array) -> Array:
        """∂(velocity after)/∂(delta_v)."""
        return np.eye(3) if self.inertial else to_rtn(before).mT

    def apply(self, before: Array) -> Array:
        return before + self._jump(before)

    def undo(self, after: Array) -> Array:
        before = after
        for _ in range(60):  # each round gains a factor of the speed over delta_v
            before = after - self._jump(before)
        return before

    def transition(self, before: Array) -> Array:
        """∂(state after)/∂(state before)."""
        sizes = 1e-5 * np.repeat(np.linalg.norm(before.reshape(2, 3), axis=1), 3)
        change = self._jump(before + np.diag(sizes)) - self._jump(before - np.diag(sizes))
        return np.eye(6) + change.T / (2 * sizes)

    def _jump(self, before: Array) -> Array:
        jump = np.zeros(np.shape(before))
        jump[..., 3:] = self.axes(before) @ self.delta_v
        return jump


@dataclass(frozen=True, eq=False)
class Restart:
    """The trajectory goes on from `state`, wherever it had got to. `seconds` is after the epoch."""

    seconds: float
    state: Array

    def apply(self, before: Array) -> Array:
        return self.state
