"""An estimator of one's own: fit each arc to convergence before the global inversion."""

import pod


class TwoStep:
    def __init__(self, rough=False):
        self.rough = rough

    def solve(self, problem, executor):
        arcs = pod.fit_locally(problem.roughly() if self.rough else problem, executor)
        return pod.fit_jointly(problem, executor, arcs)
