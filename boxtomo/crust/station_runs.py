"""Inverts station by station, into a folder that keeps each one's result."""

from collections.abc import Iterator, Mapping
from itertools import count
from pathlib import Path

import numpy as np

from boxtomo.crust.joint import KINDS, Posterior, StationProblem, doubts, invert
from boxtomo.crust.plots import posterior_figure
from boxtomo.crust.profile import COLUMNS, UNITS, depths_to, rock_at
from boxtomo.crust.settings import JointOptions
from boxtomo.crust.station_tables import TABLE_NAME, row_of
from boxtomo.data.columns import write_columns
from boxtomo.execution.calls import is_shared_out, shared_out
from boxtomo.ingest.finding import Notes
from boxtomo.plotting.style import save_figure
from boxtomo.support.files import file_stem, read_json_if_there, write_json
from boxtomo.support.keys import loose_digest
from boxtomo.support.progress import task
from boxtomo.support.stopping import stop_if_asked

_SUMMARY = "summary.json"
_BATCHES_BETWEEN_REPORTS = 50


def _posteriors(problems: Mapping[str, StationProblem], options: JointOptions) -> Iterator[tuple[str, Posterior]]:
    """Yield each station's posterior as it is finished, by other processes or MPI ranks if there are any."""
    with task("Sampling") as progress:
        if is_shared_out(len(problems)):
            calls = {name: (problem, options.models, options.seed) for name, problem in problems.items()}
            for number, result in enumerate(shared_out(invert, calls, options.threads), 1):
                yield result
                progress(number / len(problems))
            return
        tried = 0
        batches = count()

        def report(more: int) -> None:
            nonlocal tried
            tried += more
            if next(batches) % _BATCHES_BETWEEN_REPORTS == 0:
                stop_if_asked()
                progress(min(1, tried / options.models / len(problems)))

        for name, problem in problems.items():
            yield name, invert(problem, options.models, options.seed, report)


def sample_stations(
    stations: Mapping[str, tuple[StationProblem, tuple[float, float] | None]], options: JointOptions
) -> int:
    """Invert and write the stations whose results are missing or out of date, and return their number.

    Each station is given as its problem and its position. Its summary is written last, and marks the rest as whole.
    """
    summaries = {name: options.output / file_stem(name) / _SUMMARY for name in stations}
    keys = {name: loose_digest(*station, options.models, options.seed) for name, station in stations.items()}
    due = [name for name in stations if (read_json_if_there(summaries[name]) or {}).get("key") != keys[name]]
    for name, posterior in _posteriors({name: stations[name][0] for name in due}, options):
        problem, position = stations[name]
        latitude, longitude = position or (None, None)
        summaries[name].unlink(missing_ok=True)
        save_figure(posterior_figure(name, problem, posterior), summaries[name].with_name("figure.png"))
        _write_posterior(summaries[name].parent, problem, posterior)
        row = {"station": name, "latitude": latitude, "longitude": longitude, **row_of(problem, posterior)}
        write_json(summaries[name], {"key": keys[name], "row": row, "doubts": doubts(problem, posterior)})
    return len(due)


def _write_posterior(folder: Path, problem: StationProblem, posterior: Posterior) -> None:
    """Write a station's samples, and the statistics of its profile at each depth."""
    samples = dict(zip(COLUMNS, (posterior.samples / UNITS).T, strict=True))
    samples |= {
        f"{kind}_noise_percent": 100 * level for kind, level in zip(KINDS, posterior.noise_levels.T, strict=True)
    }
    write_columns(folder / "samples.csv", {name: values.round(4) for name, values in samples.items()})
    prior = problem.prior
    depths = depths_to(prior.bottom)
    vp, vs, density = np.moveaxis(rock_at(posterior.samples, depths, prior.bottom, prior.crust_vp_vs) / 1e3, -1, 0)
    best_vs = rock_at(posterior.best, depths, prior.bottom, prior.crust_vp_vs)[..., 1] / 1e3
    columns = {"depth_km": depths / 1e3, "vs_km_s": vs.mean(axis=0), "vs_error_km_s": vs.std(axis=0)}
    columns |= {f"vs_{percent}_km_s": np.percentile(vs, percent, axis=0) for percent in (5, 50, 95)}
    columns |= {"best_vs_km_s": best_vs.mean(axis=0), "best_vs_error_km_s": best_vs.std(axis=0)}
    columns |= {"vp_km_s": vp.mean(axis=0), "density_g_cm3": density.mean(axis=0)}
    write_columns(folder / "profile.csv", {name: values.round(4) for name, values in columns.items()})


def write_table(folder: Path) -> tuple[dict[str, list], Notes]:
    """Write the table of every finished station in the folder. Return its columns, and the doubts about them."""
    summaries = [summary for path in sorted(folder.glob(f"*/{_SUMMARY}")) if (summary := read_json_if_there(path))]
    rows = [summary["row"] | {"doubt": ". ".join(summary["doubts"])} for summary in summaries]
    table = {name: [row[name] for row in rows] for name in rows[0]} if rows else {}
    if table:
        write_columns(folder / TABLE_NAME, table)
    return table, [(summary["row"]["station"], "kept", doubt) for summary in summaries for doubt in summary["doubts"]]
