"""What the model takes from the truth, and an estimator from [estimation] and from its method."""

from typing import Any

from pod.scenario.merging import Tree, merged

_ALWAYS = {"state": {}, "manoeuvres": {"sigma": "1 m/s"}}
_WITH_DRAG: dict[str, Tree] = {
    "batch-sequential": {
        "drag_scale": {"per": "day", "sigma": 0.5},
        "drag_rate": {"sigma": "0.5 1/d"},
    },
    "adaptive": {"drag_scale": {"per": "orbit", "sigma": 0.1}},
    "kalman": {"drag_scale": {"per": "orbit", "sigma": 1.0}},
}
# What `adaptive` also solves, if the model has it: for the mission, and about that for each arc.
_WITH_LIGHT: dict[str, Tree] = {
    "solar": {
        "solar_pressure_scale": {"per": "mission", "sigma": 0.03},
        "solar_pressure_offset": {"sigma": 0.03},
    },
    "albedo": {"albedo": {"per": "mission", "sigma": 0.03}, "albedo_offset": {"sigma": 0.03}},
    "infrared": {"emitted_flux": {"per": "mission", "sigma": 10.0}},
}
_WITH_PLATES = {
    "plate_area": {"sigma": 0.03},
    "plate_specular": {"sigma": 0.05},
    "plate_diffuse": {"sigma": 0.05},
}


def filled_in(tree: Tree) -> Tree:
    """The model is the truth with changes, and an estimator is [estimation] with changes."""

    def table(parent: Tree, key: str) -> Tree:
        return parent[key] if isinstance(parent.get(key), dict) else {}

    def layered(base: Tree, over: Any) -> Any:
        if isinstance(over, bool):
            return dict(base)
        return merged(base, over) if isinstance(over, dict) else over

    truth = dict(table(tree, "truth"))
    if "atmosphere" in truth and table(truth, "atmosphere"):
        truth["atmosphere"] = truth["atmosphere"] | {"variability": False}  # no model can know it
    model = layered(truth, tree.get("model", {}))
    if not isinstance(model, dict) or not isinstance(tree.get("estimators", {}), dict):
        return tree | {"model": model}

    shared, estimators = table(tree, "estimation"), {}
    for name, own in tree.get("estimators", {}).items():
        each = layered(shared, _own_keys(name, own))
        if isinstance(each, dict):
            each["model"] = layered(model, each.get("model", {}))
            each["parameters"] = layered(
                _default_parameters(each, tree), each.get("parameters", {})
            )
        if own is not False:
            estimators[name] = each
    result = tree | {"model": model, "estimators": estimators}
    if shared:
        result["estimation"] = {k: v for k, v in shared.items() if k not in ("model", "parameters")}
    return result


def _own_keys(name: str, own: Any) -> Any:
    """A scenario may give the name `adaptive` to another method, and inherits nothing by that."""
    if name == "adaptive" and isinstance(own, dict) and str(own.get("method")).lower() != name:
        return {
            key: value for key, value in own.items() if key not in ("on_request", "field_prior")
        }
    return own


def _default_parameters(estimator: Tree, tree: Tree) -> Tree:
    given, model = estimator.get("parameters"), estimator["model"]
    given, model = (each if isinstance(each, dict) else {} for each in (given, model))
    method, defaults = str(estimator.get("method")).lower(), dict[str, Any](_ALWAYS)
    if model.get("atmosphere"):
        if "drag_scale" not in given:
            defaults |= _WITH_DRAG.get(method, {"drag_scale": {"sigma": 10.0}})
        if method == "adaptive":
            defaults |= {"density_correction": {}, "drag_tilt": {}}
        if method == "adaptive" or given.get("density_correction", False) is not False:
            defaults["drag_trend"] = {}
        elif method == "batch-sequential" and "band_factors" not in given:
            defaults["band_factors"] = {"edges": ["320 km", "420 km"], "sigma": 10.0}
    if method == "adaptive" and isinstance(model.get("radiation"), list | tuple):
        for kind in model["radiation"]:
            defaults |= _WITH_LIGHT.get(str(kind).lower(), {})
        defaults |= _WITH_PLATES if model["radiation"] and _has_plates(tree, model) else {}
    tracking = tree.get("tracking")
    if isinstance(tracking, dict) and tracking.get("range", False) is not False:
        defaults["range_bias"] = {}
    return defaults


def _has_plates(tree: Tree, model: Tree) -> bool:
    body = merged(*({"spacecraft": each.get("spacecraft") or True} for each in (tree, model)))
    return isinstance(body["spacecraft"], dict) and bool(body["spacecraft"].get("plates"))
