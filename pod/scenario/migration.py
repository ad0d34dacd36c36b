"""A scenario that pod 0.1 or 0.2 stored in a folder, with the defaults of then written into it.

The file itself is left as it is, so that an archive need not be writable.
"""

import json
from contextlib import suppress
from pathlib import Path

from pod.environment import frames
from pod.environment.earth import Earth
from pod.environment.rotation import IAU_VENUS
from pod.environment.time import Epoch
from pod.errors import PodError
from pod.formats.text import read_text
from pod.scenario.force_settings import RotationSettings
from pod.scenario.inheritance import filled_in
from pod.scenario.merging import Tree, merged
from pod.scenario.quantities import parse_quantity
from pod.scenario.tracking_settings import NO_OCCULTATION


def is_of_format_1(folder: Path) -> bool:
    with suppress(PodError, ValueError, TypeError, KeyError, RecursionError):
        manifest = json.loads(read_text(folder / "run.json"))
        return manifest["format"] == 1 and manifest["kind"] in ("run", "simulate")
    return False


def without_old_keys(tree: Tree) -> Tree:
    """In any file of pod 0.2, an estimator's `field_prior` is now its `gravity.field_sigmas`.

    The terms that its `consider_draws` stood for are now solved.
    """
    for place in [("estimation",), *(("estimators", name) for name in _table(tree, "estimators"))]:
        if _table(tree, *place, "parameters", "gravity").pop("consider_draws", 0):
            _table(tree, *place).setdefault("whole_field", True)
        if isinstance(wanted := (own := _table(tree, *place)).get("field_prior"), bool):
            gravity = _table(own, "parameters", "gravity")
            del own["field_prior"]
            if _table(own, "parameters").get("gravity") is not False and not gravity.get(
                "field_sigmas"
            ):
                own["parameters"] = _table(own, "parameters") | {
                    "gravity": gravity | {"field_sigmas": wanted}
                }
    return tree


def migrated(tree: Tree, path: Path) -> Tree:
    if path.name == "scenario.toml" and is_of_format_1(path.parent):
        # One that has been edited into nonsense is refused later, by its key.
        with suppress(PodError, OSError, TypeError, KeyError, AttributeError):
            return _with_old_forces(
                _with_old_tracking(_with_old_fits(tree)), _first_epoch(tree, path.parent)
            )
    return tree


def _with_old_fits(tree: Tree) -> Tree:
    """The default method was least squares. No fit had a linear tide, or the shape of a pass.

    None solved the air's fine shapes or the higher gravity terms, which were true by default.
    """
    old = {"method": _table(tree, "estimation").get("method") or "least-squares"}
    old |= dict.fromkeys(("linear_tide", "whole_field", "fine_air"), False)
    old |= {"parameters": {"drag_shape": False}}
    for name in _table(tree, "estimators"):
        _table(tree, "estimators", name).pop("whole_field", None)
    wrong_by = _table(tree, "starting_errors").get("unsolved_gravity") or 0
    return merged(tree, {"estimation": old, "starting_errors": {"unsolved_gravity": wrong_by}})


def _with_old_tracking(tree: Tree) -> Tree:
    """A file was fitted in vacuum, with every count, and with zeros past the IERS table."""
    if not (tracking := _table(tree, "tracking")).get("file"):
        return tree
    earth = {"tides": False, "zero_after": Earth().last_date} | _table(tree, "earth")
    every_count = {"elevation_mask": "-90 deg", "occultation_altitude": NO_OCCULTATION}
    vacuum = {"zenith_delay": tracking.get("zenith_delay") or "0 m"}
    return tree | {"earth": earth, "tracking": tracking | every_count | vacuum}


def _with_old_forces(tree: Tree, epoch: str) -> Tree:
    """Relativity was Schwarzschild's term, or off. Venus was IAU_VENUS at the first epoch."""
    rotation = {"epoch": epoch}
    if tree.get("kernels"):  # whatever a PCK said
        meridian = frames.PRIME_MERIDIAN + frames.SPIN_RATE * Epoch.parse(epoch).seconds
        angles = IAU_VENUS.right_ascension, IAU_VENUS.declination, meridian
        keys = "right_ascension", "declination", "meridian"
        rotation |= {key: f"{float(each)!r} rad" for key, each in zip(keys, angles, strict=True)}
        rotation["day"] = f"{float(IAU_VENUS.day)!r} s"
    places: list[tuple[str, ...]] = [("truth",)] if tree.get("truth", False) is not False else []
    places += [("model",), *(("estimators", n, "model") for n in filled_in(tree)["estimators"])]
    for place in places:  # each inherits what the one before is given
        forces = _table(filled_in(tree), *place)
        stated, old = _table(forces, "rotation"), Tree()
        if lacking := {key: value for key, value in rotation.items() if not stated.get(key)}:
            # A table in place of `rotation = false` would let the inherited keys back in.
            old["rotation"] = dict.fromkeys(RotationSettings.model_fields, False) | stated | lacking
        if forces.get("relativity", True) is True:
            old["relativity"] = "relativity" in forces and "schwarzschild"
        tree = merged(tree, _nested(place, old)) if old else tree
    return tree


def _first_epoch(tree: Tree, folder: Path) -> str:
    """If that was an ephemeris's start, the stored arcs tell it."""
    if epoch := tree["orbit"].get("epoch"):
        return str(epoch)
    import h5py  # slow to import

    spacing = parse_quantity(tree["arcs"].get("spacing") or tree["arcs"]["length"], "s")
    with h5py.File(folder / "tracking.nc") as file:
        start, number = int(file["arc_epoch"][0]), int(file["arc_number"][0])
    return f"{Epoch(start).plus((1 - number) * spacing).iso()} TDB"


def _table(tree: Tree, *key: str) -> Tree:
    for part in key:
        tree = tree[part] if isinstance(tree.get(part), dict) else {}
    return tree


def _nested(key: tuple[str, ...], value: Tree) -> Tree:
    return {key[0]: _nested(key[1:], value)} if key else value
