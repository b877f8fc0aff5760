"""One function for each command. This module is the whole public interface.

Wrong input raises `InputError`; other failures that boxtomo can explain raise `BoxtomoError`. Notes and warnings
go to the logger "boxtomo". `threads=None` uses every core.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, get_args

import numpy as np

from boxtomo.campaign import demo as synthetic
from boxtomo.campaign.adding import Added, add_files
from boxtomo.campaign.config_file import CONFIG_NAME, preset_text, template_text
from boxtomo.campaign.forward import Solver, compare_solvers, take_snapshots, write_seismograms
from boxtomo.campaign.history import History
from boxtomo.campaign.holdings import file_stem
from boxtomo.campaign.iterating import iterate
from boxtomo.campaign.planning import Plan, make_plan
from boxtomo.campaign.study import Study
from boxtomo.data.events import Event
from boxtomo.data.records import GroundMotion
from boxtomo.earth.card import load_reference
from boxtomo.modes.eigenproblem import compute_modes
from boxtomo.modes.energy import Gravity
from boxtomo.report.export import export_model, export_modes
from boxtomo.report.site import save_figure, write_report
from boxtomo.report.traces import solver_comparison
from boxtomo.report.wavefield import wavefield_figure, write_for_paraview
from boxtomo.support.errors import BoxtomoError, InputError, listed
from boxtomo.support.files import ensure_writable, read_text, replacing
from boxtomo.support.progress import task
from boxtomo.support.threads import using_threads

__all__ = [
    "Added", "BoxtomoError", "Demo", "InputError", "Plan", "Verification",
    "add", "demo", "export", "init", "modes", "plan", "report", "run", "simulate", "snapshot", "status", "verify",
]  # fmt: skip

_PathLike = str | PathLike[str]
_HIGHEST_MODES_MHZ = 200.0


@dataclass(frozen=True)
class Demo:
    status: dict[str, Any]
    correlation: float
    """Of the recovered with the true dlnVs, within the array and from 50 to 200 km deep."""
    report: Path


@dataclass(frozen=True)
class Verification:
    event: str
    regional: bool
    error_percent: tuple[float, ...]
    """Relative L2 norm of the difference in acceleration over all stations, for Z, N and E."""
    figure: Path


@contextmanager
def _working_on(folder: _PathLike, threads: int | None = None) -> Iterator[Study]:
    study = Study(Path(folder))
    with study.locked(), using_threads(threads):
        yield study


def _check_choice(name: str, value: object, choices: Any) -> None:
    if value not in get_args(choices):
        raise InputError(f"{name} is {value!r}. Use one of {', '.join(get_args(choices))}.")


def _write_config(folder: _PathLike, text: str) -> Path:
    path = Path(folder) / CONFIG_NAME
    if path.exists() and read_text(path) != text:
        raise InputError(f"{path}: exists already, and is left as it is. Choose another folder.")
    with replacing(path) as temporary:
        temporary.write_text(text, "utf-8")
    return path


def _named_events(study: Study, names: Sequence[str]) -> list[Event]:
    """All of them if no name is given."""
    if unknown := sorted(set(names) - {event.name for event in study.events}):
        raise InputError(
            f"{study.folder}: has no event {listed(unknown)}. It has {listed(sorted(study.holdings.events), 12)}."
        )
    return [event for event in study.events if not names or event.name in names]


def init(study: _PathLike, *, preset: str | None = None) -> Path:
    """Makes the folder and a commented boxtomo.yaml in it, and returns that file's path.

    `preset` is "demo", "western_us" or "north_america".
    """
    return _write_config(study, template_text() if preset is None else preset_text(preset))


def add(study: _PathLike, paths: _PathLike | Sequence[_PathLike], *, units: GroundMotion | None = None) -> Added:
    """Takes in events, stations and records from files or folders.

    `units` says that records are ground motion already, in SI; otherwise they need a response.
    """
    if units is not None:
        _check_choice("units", units, GroundMotion)
    with _working_on(study) as opened:
        return add_files(
            opened.holdings, [Path(p) for p in ([paths] if isinstance(paths, str | PathLike) else paths)], units
        )


def plan(study: _PathLike, *, threads: int | None = None) -> Plan:
    """Mesh, memory, disk and time, from trial steps on this machine."""
    with using_threads(threads):
        return make_plan(Study(Path(study)))


def simulate(study: _PathLike, output: _PathLike, *, solver: Solver = "box", threads: int | None = None) -> list[Path]:
    """Writes one ASDF file of band-passed Z, N, E displacement (m) per event, in the latest model."""
    _check_choice("solver", solver, Solver)
    with _working_on(study, threads) as opened:
        return write_seismograms(opened, Path(output), solver)


def snapshot(
    study: _PathLike,
    output: _PathLike,
    *,
    event: str | None = None,
    times: Sequence[float] = (),
    threads: int | None = None,
) -> tuple[Path, Path]:
    """Writes one event's band-passed wavefield in the latest model, at `times` (s after the centroid time).

    Returns the file to open in ParaView, and the picture.
    """
    with _working_on(study, threads) as opened:
        chosen, *others = _named_events(opened, [] if event is None else [event])
        if others:
            raise InputError(f"{study}: has several events. Name one of {listed(sorted(opened.holdings.events), 12)}.")
        collection, picture = (Path(output) / f"{file_stem(chosen.name)}.{kind}" for kind in ("pvd", "png"))
        ensure_writable(collection)
        times, blocks = take_snapshots(opened, chosen, times)
        write_for_paraview(blocks, times, collection)
        stations = np.reshape([station.point for station in opened.holdings.stations.values()], (-1, 3))
        save_figure(wavefield_figure(blocks, times, opened.box, chosen, stations), picture)
        return collection, picture


def run(study: _PathLike, *, iterations: int | None = None, threads: int | None = None) -> dict[str, Any]:
    """Brings the study to `iterations` model updates (default: inversion.iterations) and returns its `status`."""
    if iterations is not None and iterations < 0:
        raise InputError(f"iterations is {iterations}. Use 0 or more.")
    with _working_on(study, threads) as opened:
        iterate(opened, opened.config.inversion.iterations if iterations is None else iterations)
    return status(study)


def status(study: _PathLike) -> dict[str, Any]:
    """What the study holds, and a summary of each iteration, starting model first."""
    opened = Study(Path(study))
    history = History.latest(opened)
    summaries = history.summaries()
    return {
        "events": len(opened.holdings.events),
        "events_with_records": len(opened.holdings.record_digests),
        "stations": len(opened.holdings.stations),
        "folder": str(history.path(len(summaries) - 1, "")) if summaries else None,
        "iterations": summaries,
    }


def verify(study: _PathLike, *, events: Sequence[str] = (), threads: int | None = None) -> list[Verification]:
    """Compares box and outside seismograms in the reference model, for the named events or for all."""
    with _working_on(study, threads) as opened:
        results = []
        for found in compare_solvers(opened, _named_events(opened, events)):
            figure = opened.folder / "verify" / f"{file_stem(found.event)}.png"
            save_figure(solver_comparison(found), figure)
            results.append(Verification(found.event, found.regional, tuple(found.error_percent.tolist()), figure))
        return results


def report(study: _PathLike, *, threads: int | None = None) -> Path:
    """Writes report/index.html in the study and returns its path."""
    with using_threads(threads):
        return write_report(History.latest(Study(Path(study))))


def export(study: _PathLike, output: _PathLike, *, iteration: int | None = None, threads: int | None = None) -> Path:
    """Writes the latest model, or that of one iteration, as EMC netCDF."""
    opened = Study(Path(study))
    with using_threads(threads):
        export_model(
            History.latest(opened).model(iteration), Path(output), f"boxtomo study {opened.folder.resolve().name}"
        )
    return Path(output)


def modes(
    model: _PathLike,
    output: _PathLike,
    *,
    max_frequency_mhz: float,
    gravity: Gravity = "full",
    threads: int | None = None,
) -> int:
    """Writes the normal modes of "prem" or of a Mineos card as CSV, and returns how many there are."""
    _check_choice("gravity", gravity, Gravity)
    if not 0 < max_frequency_mhz <= _HIGHEST_MODES_MHZ:
        raise InputError(
            f"The highest frequency is {max_frequency_mhz:g} mHz. Use one from 0 to {_HIGHEST_MODES_MHZ:g} mHz."
        )
    earth = load_reference(str(model))
    ensure_writable(Path(output))
    with using_threads(threads), task("Normal modes") as progress:
        found = compute_modes(earth, max_frequency_mhz / 1e3, gravity, progress)
    export_modes(found, Path(output))
    return len(found)


def demo(study: _PathLike, *, threads: int | None = None) -> Demo:
    """Makes a small synthetic study, inverts it and writes its report."""
    _write_config(study, preset_text("demo"))
    with _working_on(study, threads) as opened:
        synthetic.add_synthetic_records(opened)
        iterate(opened, opened.config.inversion.iterations)
        history = History.for_inputs(opened)
        page = write_report(history, synthetic.TrueMantle(opened.box, opened.earth.moho_depth))
        return Demo(status(study), synthetic.correlation_with_truth(opened, history.model()), page)
