"""The delays of the Earth's troposphere and ionosphere: the DSN's cards, and a standard air."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import erfa
import numpy as np

from pod.arrays import Array, Integers, Mask
from pod.environment.constants import DAY, YEAR
from pod.environment.stations import Station, dsn_number
from pod.environment.time import NANO

DRY, WET, IONOSPHERE = "dry troposphere", "wet troposphere", "ionosphere"
DOPPLER, RANGE = "DOPPLER", "RANGE"
REFERENCE_HZ = 2295e6  # at which a card gives the ionosphere's delay

_OF_THEIR_OWN = (38, 48)  # antennas that have a complex's numbers, but stand elsewhere
# Niell (1996): a, b and c at latitudes from 15° to 75°.
_LATITUDES = np.radians([15.0, 30.0, 45.0, 60.0, 75.0])
_DRY_MEAN = 1e-3 * np.array(
    [
        [1.2769934, 1.2683230, 1.2465397, 1.2196049, 1.2045996],
        [2.9153695, 2.9152299, 2.9288445, 2.9022565, 2.9024912],
        [62.610505, 62.837393, 63.721774, 63.824265, 64.258455],
    ]
)
_DRY_SWING = 1e-5 * np.array(
    [
        [0.0, 1.2709626, 2.6523662, 3.4000452, 4.1202191],
        [0.0, 2.1414979, 3.0160779, 7.2562722, 11.723375],
        [0.0, 9.0128400, 4.3497037, 84.795348, 170.37206],
    ]
)
_WET = 1e-3 * np.array(
    [
        [0.58021897, 0.56794847, 0.58118019, 0.59727542, 0.61641693],
        [1.4275268, 1.5138625, 1.4572752, 1.5007428, 1.7599082],
        [43.472961, 46.729510, 43.908931, 44.626982, 54.736038],
    ]
)
_PER_KM = 2.53e-5, 5.49e-3, 1.14e-3
_SLACK = NANO // 100  # cards that follow one another leave a millisecond between them
_RIVALS = 20  # that each card is compared with
_COLDEST = 26.5 * DAY  # after J2000: 28 January


@dataclass(frozen=True)
class Card:
    """A delay in metres between two tags: at the zenith, or for the ionosphere along the ray.

    `site` is "C10", "C40" or "C60" for a whole complex, or else an antenna's number. With a
    `period`, the terms are a constant, then the cosine and the sine of each harmonic. With none,
    they are of the powers of a time that goes from −1 to 1. A card `is_fitted` to one day's
    weather, or else holds for the climate. It `is_whole` unless it only corrects other cards.
    """

    kind: str
    site: str
    first: int
    last: int
    terms: tuple[float, ...]
    period: float = 0.0
    is_fitted: bool = False
    is_whole: bool = True
    observables: tuple[str, ...] = (DOPPLER, RANGE)
    file: str = field(default="", compare=False)

    @property
    def is_of_an_antenna(self) -> bool:
        return self.site[0] != "C"

    @property
    def layer(self) -> int:
        """The complex's climate, a correction to that, the antenna's own, and the day's weather."""
        if self.is_fitted or self.kind == IONOSPHERE:
            return 3
        return 2 if self.is_of_an_antenna else int(not self.is_whole)

    def at(self, tags: Integers) -> Array:
        seconds = (tags - self.first) / NANO
        if not self.period:
            scaled = 2 * seconds / ((self.last - self.first) / NANO) - 1
            return np.polynomial.polynomial.polyval(scaled, self.terms)
        angles = 2 * np.pi / self.period * np.outer(seconds, np.arange(1, len(self.terms) // 2 + 1))
        return self.terms[0] + np.cos(angles) @ self.terms[1::2] + np.sin(angles) @ self.terms[2::2]


@dataclass(frozen=True)
class Calibrations:
    """One card of each layer holds at a time: the last of `cards` that covers it.

    It adds to the layers below, or takes their place if it is whole. Below them all may be the
    `standard` troposphere.
    """

    cards: tuple[Card, ...] = ()
    standard: bool = False

    @classmethod
    def of_files(cls, files: Sequence[Sequence[Card]], standard: bool = False) -> Self:
        """An antenna's card beats its complex's, then a later file's, and then a later start."""
        cards = [card for each in files for card in sorted(each, key=lambda card: card.first)]
        return cls(tuple(sorted(cards, key=lambda c: (c.layer, c.is_of_an_antenna))), standard)

    def of_the(self, observable: str) -> Self:
        return replace(self, cards=tuple(c for c in self.cards if observable in c.observables))

    def of(
        self, kind: str, station: Station, tags: Integers, chosen_at: Integers
    ) -> tuple[Array, Mask]:
        """The delay by the cards that hold at `chosen_at`, and whether any does.

        Both ends of a count must take the same cards, or the step between two would be a Doppler.
        """
        sites, first, last = _sites(station), chosen_at.min(), chosen_at.max()
        cards = [
            card
            for card in self.cards
            if card.kind == kind
            and card.site in sites
            and card.first <= last + _SLACK
            and card.last >= first
        ]
        delay = np.full(len(tags), standard_troposphere(station)[kind] if self.standard else 0.0)
        known = np.zeros(len(tags), bool)
        for _, layer in itertools.groupby(cards, lambda card: card.layer):
            below, on_cards = delay.copy(), known.copy()
            for card in layer:
                rows = (card.first - _SLACK <= chosen_at) & (chosen_at <= card.last)
                # With no card under it, a steady one of water vapour can only be the whole.
                adds = on_cards[rows] | card.is_fitted | (kind == DRY)
                delay[rows] = card.at(tags[rows]) + below[rows] * (adds & (not card.is_whole))
                known |= rows
        return delay, known

    def overridden(self) -> Iterator[tuple[Card, Card]]:
        """Each card that another takes over from for most of the span of either, with that one."""
        groups = defaultdict(list)
        for rank, card in enumerate(self.cards):
            place = _complex_of(card.site) if card.layer == 3 else None
            groups[card.kind, card.layer, place or card.site].append((card.first, rank, card))
        for group in groups.values():
            holding: list[tuple[int, Card]] = []
            for _, rank, card in sorted(group):
                holding = [each for each in holding if each[1].last > card.first]
                for other in holding[-_RIVALS:]:
                    (_, loser), (_, winner) = sorted([other, (rank, card)])
                    if _are_rivals(loser, winner):
                        yield loser, winner
                holding.append((rank, card))

    def troposphere(
        self, station: Station, tags: Integers, chosen_at: Integers, elevation: Array
    ) -> Array:
        dry, wet = (self.of(kind, station, tags, chosen_at)[0] for kind in (DRY, WET))
        return np.sum(niell(station, tags, elevation) * [dry, wet], axis=0)


def niell(station: Station, tags: Integers, elevation: Array) -> Array:
    """Slant delay over zenith delay, dry and wet (Niell 1996)."""
    _, latitude, height = erfa.gc2gd(1, station.position)
    mean, swing, wet = (
        np.array([np.interp(abs(latitude), _LATITUDES, row) for row in table])
        for table in (_DRY_MEAN, _DRY_SWING, _WET)
    )
    winter = np.sign(latitude) * np.cos(2 * np.pi * (tags / NANO - _COLDEST) / YEAR)
    sine = np.sin(np.maximum(elevation, np.radians(1.0)))

    def fraction(a: Array | float, b: Array | float, c: Array | float) -> Array:
        return (1 + a / (1 + b / (1 + c))) / (sine + a / (sine + b / (sine + c)))

    dry = fraction(*(mean[:, None] - swing[:, None] * winter))
    return np.array([dry + (1 / sine - fraction(*_PER_KM)) * height / 1e3, fraction(*wet)])


def standard_troposphere(station: Station) -> dict[str, float]:
    """The delays at the zenith (Saastamoinen 1972), in the ICAO's air at half saturation."""
    _, latitude, height = erfa.gc2gd(1, station.position)
    kelvin = 288.15 - 0.0065 * min(height, 11e3)
    pressure_hpa = 1013.25 * (kelvin / 288.15) ** 5.25588
    vapour_hpa = 0.5 * 6.1094 * np.exp(17.625 * (kelvin - 273.15) / (kelvin - 30.11))
    gravity = 1 - 0.00266 * np.cos(2 * latitude) - 2.8e-7 * height
    dry, wet = 0.0022768 * pressure_hpa / gravity, 0.002277 * (1255 / kelvin + 0.05) * vapour_hpa
    return {DRY: float(dry), WET: float(wet), IONOSPHERE: 0.0}


def _are_rivals(a: Card, b: Card) -> bool:
    shared = min(a.last, b.last) - max(a.first, b.first)
    same_place = a.site == b.site or not (a.is_of_an_antenna and b.is_of_an_antenna)
    same_data = bool(set(a.observables) & set(b.observables))
    return (
        a != b and same_place and same_data and 2 * shared > min(a.last - a.first, b.last - b.first)
    )


def _sites(station: Station) -> set[str | None]:
    number = dsn_number(station)
    return set() if number is None else {str(number), _complex_of(str(number))}


def _complex_of(site: str) -> str | None:
    if not site.isdigit() or (number := int(site)) in _OF_THEIR_OWN:
        return None
    return next((f"C{k}" for k in (10, 40, 60) if k - 10 <= number < max(k + 10, 30)), None)
