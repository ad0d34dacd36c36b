"""Checks of counts that are well formed, but may not mean what pod takes them to."""

import numpy as np

from pod.dynamics.propagator import propagate
from pod.environment import ephemeris
from pod.environment.constants import SPEED_OF_LIGHT
from pod.environment.time import NANO, TT_MINUS_TAI, Epoch, format_utc
from pod.errors import PodError
from pod.estimation.data import ArcData
from pod.formats.ledger import Ledger
from pod.formats.media_cards import read_cards
from pod.study.setup import Study
from pod.tracking.doppler import Doppler
from pod.tracking.light_time import Link
from pod.tracking.media import DRY, IONOSPHERE
from pod.tracking.observations import Observations, Ranges
from pod.tracking.ranging import RangeSet

_SAMPLE = 200  # counts that are compared with the a priori orbit
_CLEARLY = 5.0  # times smaller residuals
_WHOLE = 'If they are the rate of the whole round trip, set tracking.range_rate = "round-trip".'
_SIGN = "They must be positive when the range grows."
_MISTAKES = {
    2.0: f"are a factor of 2 above those of the a priori orbit. {_WHOLE}",
    0.5: 'are half those of the a priori orbit. Check tracking.range_rate; its default is "half".',
    -1.0: f"have the opposite sign to those of the a priori orbit. {_SIGN}",
    -2.0: f"are twice those of the a priori orbit, and of the opposite sign. {_SIGN} {_WHOLE}",
}


def check_convention(study: Study, arc: ArcData) -> None:
    """The standards leave a range rate's factor of two, and at times its sign, to the producer."""
    counts = arc.observations[~np.isnan(arc.observations.doppler)][:_SAMPLE]
    if not len(counts):
        return
    link = Doppler(counts, study.inputs.medium)
    span = link.span(arc.epoch)
    try:
        trajectory = propagate(study.model.dynamics(arc.epoch, arc.states[0], *span), *span)
        computed = link.doppler(link.signals(trajectory))
    except PodError:
        return  # the fit will say why
    misfits = {k: np.median(np.abs(counts.doppler - k * computed)) for k in (1.0, *_MISTAKES)}
    best = min(_MISTAKES, key=lambda k: misfits[k])
    if _CLEARLY * misfits[best] < misfits[1.0]:
        study.inputs.refuse("tracking.file", f"the range rates {_MISTAKES[best]}")


def check_media(study: Study, counts: Observations) -> None:
    """Cards cover some days at some stations. A signal passes the air of both of its stations."""
    cards, given = study.inputs.medium.calibrations, study.settings.tracking
    for name in given.media:
        path = study.scenario.find("tracking.media", name)
        with Ledger().open():
            is_foreign = read_cards(path) and not read_cards(
                path, -study.settings.spacecraft.naif_id
            )
        if is_foreign:
            study.inputs.refuse(
                "tracking.media",
                f"every card of {name} is for another spacecraft. If it is this one, give its "
                "number, negative, as spacecraft.naif_id. If not, remove the file.",
            )
    for k in np.union1d(counts.receiver, counts.transmitter):
        station = counts.stations[k]
        tags = counts.tags[(counts.receiver == k) | (counts.transmitter == k)]
        for kind in sorted({card.kind for card in cards.cards}):
            delays, known = cards.of(kind, station, tags, tags)
            if not known.all():
                first = format_utc(tags[~known][:1], 0)[0]
                has_standard = cards.standard and kind != IONOSPHERE
                study.inputs.note(
                    "tracking.media",
                    f"no card has the {kind} for {(~known).sum():,} of {station.name}'s counts, "
                    f"the first at {first} UTC. "
                    + (
                        "They have a standard one."
                        if has_standard
                        else "They are not corrected for it."
                    ),
                )
            elif kind == DRY and delays.min() + (given.zenith_delay or 0.0) < 1:
                study.inputs.note(
                    "tracking.media",
                    f"the cards for {station.name} only correct the seasonal troposphere. Add the "
                    "file that has that.",
                )


def check_orientation(study: Study, counts: Observations) -> None:
    """A tenth of a second in UT1 moves a station by 40 m."""
    earth = study.inputs.medium.earth
    if len(unknown := counts.tags[~earth.is_known(counts.tags / NANO + TT_MINUS_TAI)]):
        first, last = (Epoch(0).plus(each).iso(0)[:10] for each in earth.table_span)
        study.inputs.refuse(
            "tracking.file",
            f"there are counts on {format_utc(unknown[:1], 0)[0][:10]}, but the IERS table of the "
            f"Earth's orientation runs from {first} to {last}. Run \"pip install --upgrade "
            'astropy-iers-data", or name a newer finals2000A.all as earth.orientation, or give '
            "both earth.ut1_minus_utc and earth.polar_motion.",
        )


def check_passes(study: Study, counts: Observations) -> None:
    """An attitude that holds in passes goes by the schedule, so that must have the file's."""
    models = [setup.model for setup in study.setups.values()]
    if not any(each.spacecraft.turns_for_passes for each in models):
        return
    tdb = counts.tags / NANO + TT_MINUS_TAI
    tdb -= np.linalg.norm(ephemeris.from_venus(ephemeris.EARTH, tdb), axis=1) / SPEED_OF_LIGHT
    if not models[0].spacecraft.is_in_passes(tdb):
        study.inputs.refuse(
            "spacecraft.attitude_in_passes",
            "it goes by the passes that tracking.stations and pass_length schedule, and the files "
            "have counts outside those. Correct those keys, or give the attitude by a CK.",
        )


def check_ranges(study: Study, arcs: list[ArcData]) -> None:
    """A range in kilometres may be of the whole round trip, where pod takes it for half."""
    for arc in arcs:
        ranges = arc.others.get(RangeSet.name)
        if isinstance(ranges, Ranges) and (
            whole := ranges[(ranges.modulus == 0) & ~ranges.in_range_units]
        ):
            link = Link(whole[:1], study.inputs.medium)
            if abs((ratio := whole.round_trip[0] / link.geometry.round_trip[0]) - 1) > 0.05:
                raise study.scenario.error(
                    "tracking.range",
                    f"the first range of the arc at {arc.epoch} is {ratio:.3g} times that of "
                    "Venus. Give kilometres as half the round trip and seconds as the whole of it, "
                    "and state any RANGE_MODULUS.",
                )
