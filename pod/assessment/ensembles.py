"""True scatter against formal sigma, over the seeds of one case."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from pod.arrays import rms


def scatter(errors: Sequence[float], sigmas: Sequence[float]) -> dict[str, Any]:
    """`probability` is that of a χ² as far from its median as this one, on either side."""
    ratios = np.divide(errors, sigmas)
    below = special.chdtr(len(ratios), ratios @ ratios)
    return {
        "runs": len(ratios),
        "true_rms": rms(np.asarray(errors)),
        "formal_sigma": rms(np.asarray(sigmas)),
        "normalized_rms": rms(ratios),
        "probability": float(2 * min(below, 1 - below)),
    }
