"""Which gravity terms a fit solves as higher ones, whatever the degree that it reports."""

from dataclasses import replace

import numpy as np

from pod.dynamics.gravitation import HARMONICS, HIGHER
from pod.estimation.priors import Prior
from pod.estimation.problem import Problem
from pod.estimation.solution import Solution
from pod.gravity.field import degree_of, kaula, terms_to

PLAIN_DEGREE = 20  # terms up to here are so well measured that they need double precision
SMALL_DEGREE = 60  # a field that stops here is quicker to solve as it is
_WIDEST = 10.0  # times Kaula's rule: a wider prior bounds nothing


def movable(prior: Prior | None, has_higher: bool) -> int:
    """How many of the last of the reported terms, which have that `prior`, are higher ones."""
    if prior is None or (degree := degree_of(prior.value)) <= (0 if has_higher else SMALL_DEGREE):
        return 0
    first = terms_to(PLAIN_DEGREE)
    is_bounded = (prior.sigma <= _WIDEST * kaula(degree)) & ~prior.consider
    return len(is_bounded[first:]) * bool(is_bounded[first:].all())


def split(problem: Problem, start: Solution) -> tuple[Problem, Solution, int]:
    """The same, with so many of the reported terms moved to the higher ones."""
    count = movable(problem.priors.get(HARMONICS.name), bool(problem.higher))
    if not count or (problem.earlier and problem.earlier.kept.plain_terms > terms_to(PLAIN_DEGREE)):
        return problem, start, 0
    prior, gravity = problem.priors[HARMONICS.name], problem.arcs[0].dynamics.gravity
    highest = max(gravity.solved_degree, gravity.highest_degree * bool(problem.higher))
    gravity = replace(gravity, solved_degree=PLAIN_DEGREE, highest_degree=highest)
    arcs = tuple(replace(a, dynamics=replace(a.dynamics, gravity=gravity)) for a in problem.arcs)
    moved = {"": prior[-count:]} | ({HIGHER.name: problem.higher} if problem.higher else {})
    priors = problem.priors | {HARMONICS.name: prior[:-count]}
    problem = replace(problem, arcs=arcs, priors=priors, higher=Prior.joined(moved))
    return problem, _divided(start, terms_to(PLAIN_DEGREE)), count


def rejoined(solution: Solution, count: int) -> Solution:
    """With those terms back among the reported ones. Its covariance has them already."""
    if not count:
        return solution
    solution = _divided(solution, len(solution.values[HARMONICS.name]) + count)
    return replace(solution, higher_sigmas=solution.higher_sigmas[count:])


def _divided(solution: Solution, count: int) -> Solution:
    values = dict(solution.values)
    terms = np.append(values[HARMONICS.name], values.pop(HIGHER.name, []))
    values[HARMONICS.name] = terms[:count]
    higher = {HIGHER.name: terms[count:]} if len(terms) > count else {}
    return replace(solution, values=values | higher)
