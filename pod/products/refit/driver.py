"""From a table of densities to a refitted VIRA, its files and its report."""

from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from pod.atmosphere.vira import COEFFICIENTS, FITTED
from pod.errors import PodError, suggest, warn_of
from pod.formats import points
from pod.formats.coefficients import coefficient_files, find_coefficients
from pod.formats.ledger import Ledger
from pod.formats.table import Table, write_table
from pod.products.refit.fitting import BIASES, SCALES, Densities, Refit, Rules, refit
from pod.products.refit.synthetic import synthetic_densities
from pod.results.folder import FORMAT, folder_for_file, write_json


def fit_atmosphere(
    densities: str | Path,
    start: str = "vira",
    out: str | Path | None = None,
    overwrite: bool = False,
    **rules: Any,
) -> dict[str, Any]:
    """Refit VIRA to a table of densities. Returns what fit.json holds; with `out`, writes that too.

    `rules` are three_step, symmetric, drag_only, floor, thesis_sigmas, printed_weights,
    bias_changes_at, biases and priors.
    """
    from pod.products.refit.report import write_refit_report  # slow to import

    path, chosen = Path(densities), Rules(**rules)
    for name, sigma in chosen.priors.items():
        if name not in SCALES or not sigma > 0:
            raise PodError(
                f'the prior "{name}" needs a fitted coefficient and a sigma above zero. '
                f"{suggest(name, FITTED)}"
            )
    with Ledger().open() as account:
        first = find_coefficients(start)
        table, data = _measured(path)
        notices = points.origins(table)
    warn_of(account.notices)
    try:
        result = refit(data, first, chosen)
    except PodError as error:
        raise PodError(f"{path}: {error}") from None
    summary = _fit_summary(result, data, first, start, chosen, [*notices, *account.notices])
    if out is not None:
        sources = [path, *coefficient_files(start)]
        folder = folder_for_file(out, "atmosphere fit", sources, [first, asdict(chosen)], overwrite)
        with folder.claimed():
            write_json(folder.path / "fit.json", summary)
            rows: dict[str, Any] = {
                "line": table.lines,
                "log_residual": result.residuals,
                "sigma": result.sigmas,
                "used": result.used.astype(int),
            }
            write_table(folder.path / "residuals.csv", rows)
            write_refit_report(folder.path / "report.html", path.name, summary, result, data, first)
    return summary


def _measured(path: Path) -> tuple[Table, Densities]:
    table, place = points.read_places(path, points.DENSITY, points.SIGMA)
    table.require(
        (place[0] >= 115e3) & (place[0] <= 1e6), points.ALTITUDE, "in VIRA's range, 115 to 1000 km"
    )
    wheel = points.from_wheels(table)
    orbit = (
        table.numbers(points.ORBIT)
        if wheel.any() or table.has(points.ORBIT)
        else np.full(len(table), np.nan)
    )
    density, sigma = (points.positive(table, names) for names in (points.DENSITY, points.SIGMA))
    altitude, latitude, hours, flux, mean_flux = place
    return table, Densities(
        altitude, latitude, hours, flux, mean_flux, density, sigma, wheel, orbit
    )


def _fit_summary(
    result: Refit,
    data: Densities,
    first: Mapping[str, float],
    start: str,
    rules: Rules,
    notices: list[str],
) -> dict[str, Any]:
    def entry(name: str) -> dict[str, float | None]:
        return {"value": result.values[name], "sigma": result.sigma(name)}

    def statistics(rows: np.ndarray) -> dict[str, Any]:
        weighted = (result.residuals / result.sigmas)[rows & result.used]
        spread = float(weighted.std(ddof=1)) if len(weighted) > 1 else None
        mean = float(weighted.mean()) if len(weighted) else None
        return {
            "used": len(weighted),
            "rejected": int((rows & ~result.used).sum()),
            "mean": mean,
            "std": spread,
        }

    if result.undetermined:
        notices.append(
            f"The data cannot determine {', '.join(result.undetermined)}. They keep their "
            "starting values."
        )
    if not result.converged:
        notices.append(
            "The fit did not converge. Give the weakest coefficients a prior, or start nearer."
        )
    sigmas = np.sqrt(np.diag(result.covariance))
    biases = [name for name in BIASES if name in result.solved or rules.biases]
    return {
        "format": FORMAT,
        "start": start,
        "converged": result.converged,
        "notices": notices,
        "coefficients": {name: entry(name) | {"start": first[name]} for name in FITTED},
        "fixed": {name: first[name] for name in COEFFICIENTS[len(FITTED) :]},
        "undetermined": result.undetermined,
        "biases": {
            name: entry(name)
            | dict(
                zip(
                    ("from_neighbours", "passes"),
                    result.neighbour_biases.get(name, (None, 0)),
                    strict=True,
                )
            )
            for name in biases
        },
        "weighted_residuals": {
            "all": statistics(data.density > 0),
            "drag": statistics(~data.wheel),
            "wheel": statistics(data.wheel),
        },
        "correlations": {
            "names": result.solved,
            "matrix": (result.covariance / np.outer(sigmas, sigmas)).tolist(),
        },
    }


def write_synthetic(path: Path, planted: str, seed: int) -> int:
    data = synthetic_densities(find_coefficients(planted), seed)
    columns: dict[str, Any] = {
        "orbit": data.orbit.astype(int),
        "altitude_km": data.altitude / 1e3,
        "latitude_deg": np.degrees(data.latitude),
        **{name: getattr(data, name) for name in ("local_time_h", "f107", "f107_mean")},
        "density_kg_m3": data.density,
        "sigma_kg_m3": data.sigma,
        "source": np.where(data.wheel, "wheel", "drag"),
        "origin": ["synthetic"] * len(data),
    }
    write_table(path, columns)
    return len(data)
