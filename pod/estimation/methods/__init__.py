"""The four methods. Each is least squares at heart, and owns its keys and its defaults."""

from pod.estimation.methods.adaptive import Adaptive
from pod.estimation.methods.batch_sequential import BatchSequential
from pod.estimation.methods.kalman import Kalman
from pod.estimation.methods.least_squares import LeastSquares

DEFAULT = "adaptive"
METHODS: dict[str, type[LeastSquares]] = {
    "least-squares": LeastSquares,
    "batch-sequential": BatchSequential,
    "kalman": Kalman,
    DEFAULT: Adaptive,
}
