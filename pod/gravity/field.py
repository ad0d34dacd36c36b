"""A gravity field in spherical harmonics."""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from pod.arrays import Array, Integers
from pod.environment.constants import GM_VENUS

MAX_DEGREE = 720  # the kernel's recursion grows as 2ⁿ, and stays well inside a double to here
KAULA_VENUS = 1.2e-5


@dataclass(frozen=True, eq=False)
class GravityField:
    """U = (GM/r) Σ (R/r)ⁿ P̄ₙₘ(sin φ) (Cₙₘ cos mλ + Sₙₘ sin mλ).

    Fully (4π) normalised, with no Condon–Shortley phase. `coefficients[0]` is C and
    `coefficients[1]` is S, each indexed by degree and order; C₀₀ is 1. `tide_system` says how
    much of the permanent solar tide C₂₀ holds: tide_free, zero_tide or mean_tide.
    """

    name: str
    gm: float
    radius: float
    coefficients: Array
    sigmas: Array | None = None
    is_stand_in: bool = False
    tide_system: str = "tide_free"

    @property
    def degree(self) -> int:
        return self.coefficients.shape[1] - 1

    def truncated(self, degree: int) -> "GravityField":
        keep = np.s_[:, : degree + 1, : degree + 1]
        sigmas = None if self.sigmas is None else self.sigmas[keep]
        return replace(self, coefficients=self.coefficients[keep], sigmas=sigmas)

    def padded(self, degree: int) -> "GravityField":
        """A copy with zeros up to `degree`, if it stops short of that."""
        more = [(0, 0), *[(0, max(degree - self.degree, 0))] * 2]
        sigmas = None if self.sigmas is None else np.pad(self.sigmas, more)
        return replace(self, coefficients=np.pad(self.coefficients, more), sigmas=sigmas)

    def terms(self, degree: int) -> Array:
        """The coefficients from degree 2 up, in the order of `term_indices`."""
        return self.coefficients[term_indices(degree)]

    def with_terms(self, terms: Array) -> "GravityField":
        coefficients = self.coefficients.copy()
        coefficients[term_indices(degree_of(terms))] = terms
        return replace(self, coefficients=coefficients)


@functools.lru_cache(maxsize=16)
def term_indices(degree: int) -> tuple[Integers, Integers, Integers]:
    """Kind (0 for C, 1 for S), degree and order of each term. Each degree runs Cₙ₀…Cₙₙ, Sₙ₁…Sₙₙ."""
    place = np.arange(4, max((degree + 1) ** 2, 4))
    n = np.sqrt(place).astype(np.int64)
    kind = (place - n**2 > n).astype(np.int64)
    return kind, n, place - n**2 - kind * n


def terms_to(degree: int) -> int:
    """How many there are, from degree 2."""
    return max((degree + 1) ** 2 - 4, 0)


def kaula(degree: int) -> Array:
    """The RMS that Kaula's rule gives each term."""
    return KAULA_VENUS / term_indices(degree)[1] ** 2


def degree_of(terms: Array) -> int:
    return round(np.sqrt(len(terms) + 4)) - 1


def term_name(index: int, size: int) -> str:
    """Of one among `size` terms."""
    kind, n, m = (each[index] for each in term_indices(math.isqrt(size + 4) - 1))
    return f"{'CS'[kind]}({n},{m})"


def degree_rms(terms: Array) -> Array:
    """The RMS of the terms of each degree, from degree 2."""
    n = term_indices(degree_of(terms))[1] - 2
    return np.sqrt(np.bincount(n, terms**2) / np.bincount(n))


# MGNP180U (Konopliv et al. 1999), degrees 2 to 4, in the order of `term_indices`.
_PUBLISHED_TERMS = (
    (-1.96972335776e-6, 2.68026897805e-8, 8.57779845809e-7, 1.32478025634e-8, -9.55361638001e-8),
    (7.96824637191e-7, 2.34830384219e-6, -8.5352618714e-9, -1.88019306298e-7),
    (5.416288391e-7, 8.09061289069e-7, 2.13485014872e-7),
    (7.15808750045e-7, -4.5742328174e-7, 1.26321198123e-7, -1.74661921328e-7, 1.72512836901e-7),
    (4.9160772496e-7, 4.83573676234e-7, -1.16497584253e-7, 1.37661166882e-6),
)
_STAND_IN_SEED = 180


def stand_in_field(degree: int) -> GravityField:
    """MGNP180U to degree 4, then random terms of RMS 1.2e-5/n², the same in every run."""
    size = max(degree, 4)
    n = term_indices(size)[1]
    terms = np.random.default_rng(_STAND_IN_SEED).standard_normal(len(n)) * KAULA_VENUS / n**2
    published = np.concatenate(_PUBLISHED_TERMS)
    terms[: len(published)] = published
    point_mass = np.zeros((2, size + 1, size + 1))
    point_mass[0, 0, 0] = 1.0
    field = GravityField("Kaula stand-in", GM_VENUS, 6_051_000.0, point_mass, None, True)
    return field.with_terms(terms).truncated(degree)
