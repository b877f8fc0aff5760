"""Inverts station by station, into a folder that keeps each one's result."""

from collections.abc import Iterator, Mapping
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from boxtomo.crust.joint import KINDS, Posterior, Problem, invert
from boxtomo.crust.profile import COLUMNS, UNITS, depths_to, rock_at
from boxtomo.crust.station_tables import TABLE_NAME
from boxtomo.data.columns import write_columns
from boxtomo.execution.calls import is_shared_out, shared_out
from boxtomo.support.files import file_stem, read_json_if_there, write_json
from boxtomo.support.progress import task
from boxtomo.support.stopping import stop_if_asked

_SUMMARY = "summary.json"


def posteriors(
    problems: Mapping[str, Problem], models: int, seed: int, threads: int | None
) -> Iterator[tuple[str, Posterior]]:
    with task("Sampling") as progress:
        if is_shared_out(len(problems)):
            calls = {name: (problem, models, seed) for name, problem in problems.items()}
            for number, found in enumerate(shared_out(invert, calls, threads), 1):
                yield found
                progress(number / len(problems))
            return
        done, calls_heard = [0], count()

        def computed(more: int) -> None:
            done[0] += more
            if next(calls_heard) % 50 == 0:
                stop_if_asked()
                progress(min(1, done[0] / models / len(problems)))

        for name, problem in problems.items():
            yield name, invert(problem, models, seed, computed)


def station_folder(folder: Path, name: str) -> Path:
    return folder / file_stem(name)


def stored_summary(folder: Path, name: str) -> dict[str, Any]:
    """Empty unless the station is finished."""
    return read_json_if_there(station_folder(folder, name) / _SUMMARY) or {}


def forget(folder: Path, name: str) -> None:
    (station_folder(folder, name) / _SUMMARY).unlink(missing_ok=True)


def write_station(folder: Path, problem: Problem, found: Posterior, summary: dict[str, Any]) -> None:
    """The summary comes last, and marks the rest as whole."""
    own, prior = station_folder(folder, summary["row"]["station"]), problem.prior
    samples = dict(zip(COLUMNS, (found.samples / UNITS).T, strict=True))
    samples |= {f"{kind}_noise_percent": 100 * level for kind, level in zip(KINDS, found.noise_levels.T, strict=True)}
    write_columns(own / "samples.csv", {name: values.round(4) for name, values in samples.items()})
    depths = depths_to(prior.bottom)
    rock, best = (
        rock_at(models, depths, prior.bottom, prior.crust_vp_vs) / 1e3 for models in (found.samples, found.best)
    )
    vs = rock[..., 1]
    columns = {"depth_km": depths / 1e3, "vs_km_s": vs.mean(axis=0), "vs_error_km_s": vs.std(axis=0)}
    columns |= {f"vs_{share}_km_s": np.percentile(vs, share, axis=0) for share in (5, 50, 95)}
    columns |= {"best_vs_km_s": best[..., 1].mean(axis=0), "best_vs_error_km_s": best[..., 1].std(axis=0)}
    columns |= {"vp_km_s": rock[..., 0].mean(axis=0), "density_g_cm3": rock[..., 2].mean(axis=0)}
    write_columns(own / "profile.csv", {name: values.round(4) for name, values in columns.items()})
    write_json(own / _SUMMARY, summary)


def write_table(folder: Path) -> list[dict[str, Any]]:
    """Of every station that the folder holds. Gives their summaries."""
    found = [own for path in sorted(folder.glob(f"*/{_SUMMARY}")) if (own := read_json_if_there(path))]
    if rows := [own["row"] | {"doubt": ". ".join(own["doubts"])} for own in found]:
        write_columns(
            folder / TABLE_NAME,
            {name: [np.nan if row[name] is None else row[name] for row in rows] for name in rows[0]},
        )
    return found
