"""All the arcs, with their links and tie points in force once a plain step has come near."""

from dataclasses import replace

from pod.estimation.linear.global_step import GlobalStep
from pod.estimation.minimise import Cost, Step, Stop, minimise
from pod.estimation.models import ending
from pod.estimation.models.all_arcs import AllArcs, again, end_of
from pod.estimation.models.flight import Flight
from pod.estimation.models.one_arc import margin_of
from pod.estimation.models.tied_step import flown_again, tied_step, unlinked
from pod.estimation.solution import ArcFit, Solution
from pod.estimation.ties.assembly import joints_of
from pod.estimation.weights.learning import learnt_noise
from pod.estimation.weights.wild_arcs import without_wild_arcs

_OF_JOINTS = "unlinked_ends", "end_covariance", "with_previous"


class TiedArcs(AllArcs):
    """The next flight judges a step by the arcs' own costs. The ties are all but linear."""

    def _step(self, flight: Flight) -> Step[Solution]:
        problem, point = self.problem, flight.point
        if not point.learnt.is_tied:
            return super()._step(flight)
        system, held = flight.system(problem)
        assert held is not None
        learnt, learns = learnt_noise(system, [each.evidence for each in flight.arcs])
        start, cost = self._start(flight, held, learns)
        learnt = replace(learnt, settled=learnt.settled and (start.learnt.settled or not learns))

        # The test of the joints shares the memory of the step's factor, so it must come first.
        is_tested = learnt.settled and not problem.options.covariance_only
        apart = unlinked(problem, flight, start) if is_tested and joints_of(problem, point) else []
        keeps = problem.options.keeps_equations and learnt.settled
        tied = tied_step(problem, flight, start, cost, self._reported, keeps)
        step, is_near = tied.step, ending.is_near(flight, tied.step)
        if (sound := without_wild_arcs(problem, point, is_near)) is not point:
            return again(point, sound)

        end = tied.ended(end_of(flight, step, step, learnt))
        may_end = is_near and learnt.settled
        is_last = may_end and ending.is_last(step, covariance := step.covariance())
        if is_last and (done := self._checked(flight, step, self.plus(end, 1.0))):
            end = replace(
                _with_joints(step.completed(done, covariance), apart), converged=True, origin=None
            )
        predicted = step.predicted - tied.cost
        before = Cost(predicted + step.gain, predicted + step.gain)
        return Step(end, before, predicted, Stop.CONVERGED if end.converged else None)

    def _checked(self, flight: Flight, step: GlobalStep, end: Solution) -> Solution | None:
        """That end, if it has no gaps and has the cost that the step predicts.

        If the step's second order shows, the arcs are fitted again with the global values held.
        """
        problem, title = step.system.problem, f"{self._title}, check"
        if problem.options.covariance_only:
            return replace(_with_values(end, flight.point), values=flight.point.values)
        most = step.predicted + 2 * margin_of(step.predicted, step.system.total.counts)
        end, cost = flown_again(problem, end, self._executor, title)
        if not cost < most and problem.every_prior:
            held = TiedArcs(self.problem.held_at(end.values), self._executor, title, 0)
            point = Solution({}, end.fits, learnt=end.learnt, landmarks=end.landmarks)
            last = minimise(
                held, held.reweigh(held.linearise(point)), problem.options.max_iterations
            )
            end, cost = flown_again(problem, _with_values(end, last.move), self._executor, title)
        return end if cost < most else None


def _with_values(solution: Solution, other: Solution) -> Solution:
    """With the other's local values."""
    pairs = zip(solution.fits, other.fits, strict=True)
    return solution.with_fits(replace(ours, values=theirs.values) for ours, theirs in pairs)


def _with_joints(solution: Solution, apart: list[ArcFit]) -> Solution:
    """With what those fits have for the test of the joints."""
    fits = {each.number: each for each in solution.fits}
    return solution.with_fits(
        replace(fits[each.number], **{k: getattr(each, k) for k in _OF_JOINTS}) for each in apart
    )
