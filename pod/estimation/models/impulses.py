"""How an arc's measurements respond to an impulse of one force in each piece of the orbit."""

import numpy as np

from pod.arrays import Array
from pod.dynamics.drag import Drag
from pod.dynamics.force import Directed
from pod.estimation.linear.linearisation import Linearisation
from pod.estimation.linear.weighing import Weighing


def responses(
    linear: Linearisation,
    force: Directed,
    impulses: Array,
    weighing: Weighing,
    basis: Array,
) -> Array:
    """A column for a unit impulse in each of the trajectory's coarse pieces.

    The rows are the whitened counts' coordinates along `basis`. `impulses` are those
    that the pieces have now: the force's strength times time.
    """
    used = weighing.weights > 0
    counts = weighing.weighted(linear.rows.combine(linear.from_epoch))
    middles = linear.rows.seconds[linear.rows.signals[used]].mean(axis=1)
    of_counts, mixing = _factors(counts, middles, *_effects(linear, force, impulses))
    weighing.whiten(of_counts)
    return basis.T @ of_counts @ mixing


def drag_responses(linear: Linearisation, seconds: Array, slopes: Array) -> Array:
    """The same to any drag, for rows that have those slopes by the state at those seconds."""
    count = len(linear.trajectory.coarse_edges()) - 1
    if not (drag := linear.dynamics.find(Drag)):
        return np.zeros((len(seconds), count))
    points, lengths = linear.trajectory.coarse_points()
    impulses = (drag.strength(points) * lengths).reshape(count, -1).sum(axis=1)
    from_epoch = (slopes[:, None] @ linear.variations.transition(seconds))[:, 0]
    effects, edges = _effects(linear, drag, impulses)
    return from_epoch @ effects.T * _passed(seconds, edges[:-1], edges[1:])


def _effects(linear: Linearisation, force: Directed, impulses: Array) -> tuple[Array, Array]:
    """Of a unit impulse in each piece, as a change of the state at the epoch; and their edges."""
    edges = linear.trajectory.coarse_edges()
    so_far = linear.variations.effect_at_epoch(edges, lambda p: force.acceleration(p)[..., None])
    return np.diff(so_far[..., 0], axis=0) / np.where(impulses, impulses, np.inf)[:, None], edges


def _factors(
    from_epoch: Array, seconds: Array, effects: Array, edges: Array
) -> tuple[Array, Array]:
    """Two thin matrices whose product is the response of the rows at those `seconds`.

    Most pieces lie in gaps between the rows. All in one gap act on the same rows, by a change of
    the state at the epoch, so six columns serve them.
    """
    before = np.searchsorted(np.sort(np.append(seconds, 0.0)), edges)
    _, first, gap, sizes = np.unique(
        before[:-1] + before[1:], return_index=True, return_inverse=True, return_counts=True
    )
    alone, gaps = np.flatnonzero(sizes[gap] <= 6), np.flatnonzero(sizes > 6)
    pieces = np.append(alone, first[gaps])
    of_alone, of_gaps = np.hsplit(_passed(seconds, edges[pieces], edges[pieces + 1]), [len(alone)])
    by_state = (of_gaps[:, :, None] * from_epoch[:, None]).reshape(len(seconds), -1)
    to_state = ((gap == gaps[:, None])[:, None] * effects.T).reshape(-1, len(effects))
    return (
        np.hstack([from_epoch @ effects[alone].T * of_alone, by_state]),
        np.vstack([np.arange(len(effects)) == alone[:, None], to_state]),
    )


def _passed(seconds: Array, starts: Array, ends: Array) -> Array:
    """The part of each piece that lies from the epoch to each time."""
    return (np.clip(seconds[:, None], starts, ends) - np.clip(0.0, starts, ends)) / (ends - starts)
