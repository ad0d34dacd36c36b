"""One layer of a scenario's tables over another."""

from pathlib import Path
from typing import Any

from pod.scenario.settings import ORBIT_FORMS
from pod.scenario.spacecraft_settings import ATTITUDE_KEYS, PLATE_KEYS, SPHERE_KEYS

Tree = dict[str, Any]


def merged(base: Tree, over: Tree) -> Tree:
    """Tables merge key by key, unless the new one is another kind of thing."""
    result = dict(base)
    for key, value in over.items():
        old = base.get(key)
        if isinstance(old, dict) and isinstance(value, dict):
            result[key] = merged(_kept(key, old, value), value)
        elif not (value is True and isinstance(old, dict)):
            result[key] = value
    return result


def _kept(key: str, old: Tree, new: Tree) -> Tree:
    if key == "atmosphere" and str(new.get("model", "")).lower() not in (
        "",
        str(old.get("model")).lower(),
    ):
        return {} if "model" in old else old
    if key == "atmosphere" and "f107" in new:
        return {name: value for name, value in old.items() if name != "f107_mean"}
    if key == "tracking" and "file" in new and _file_names(new) != _file_names(old):
        return {name: value for name, value in old.items() if name != "origin" or "file" not in old}
    if key == "spacecraft":
        dropped: tuple[str, ...] = (
            SPHERE_KEYS if new.get("plates") else PLATE_KEYS if new.get("area") else ()
        )
        if (old | new).get("antenna_offset"):  # it has a use for the attitude
            dropped = tuple(name for name in dropped if name not in ATTITUDE_KEYS)
        return {name: value for name, value in old.items() if name not in dropped}
    if key == "orbit":
        forms = [keys for keys in ORBIT_FORMS.values() if new.keys() & keys]
        if forms and not old.keys() & forms[0]:
            return {name: old[name] for name in ["epoch"] if name in old and "ephemeris" not in new}
    return old


def _file_names(tracking: Tree) -> set[str]:
    files = tracking.get("file", [])
    return {Path(str(each)).name for each in (files if isinstance(files, list) else [files])}
