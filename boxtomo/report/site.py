"""The HTML report: one page with its figures and data, which opens offline."""

import shlex
from collections import Counter, defaultdict
from contextlib import suppress
from importlib import resources
from pathlib import Path

import jinja2
import numpy as np

from boxtomo.earth.model import Perturbation
from boxtomo.plotting.style import save_figure
from boxtomo.report.checks.verdict import check_iteration
from boxtomo.report.figures import FIGURES, Choice, NotComputedError, draw, map_depths_km
from boxtomo.report.findings import Findings
from boxtomo.report.further import source_changes
from boxtomo.report.page_data import event_data, frame_data, model_data, write_data
from boxtomo.report.resolution import recoveries
from boxtomo.report.sections import centre_lines
from boxtomo.support.files import write_text
from boxtomo.support.progress import task
from boxtomo.workflow.fit_tables import fit_tables
from boxtomo.workflow.history import History
from boxtomo.workflow.stored_checks import read_comparisons

_MOST_ROWS = 2000


def _station_rejections(found: Findings) -> list[tuple[str, int, int, str]]:
    """Station, its packets, how many were accepted, and why the others were not."""
    reasons: dict[str, Counter[str]] = defaultdict(Counter)
    for packets in found.packets(found.newest).values():
        for packet in packets:
            reasons[packet.station][packet.reason.split(":")[0]] += 1
    return [
        (station, counts.total(), counts[""], ", ".join(f"{why} ({n})" for why, n in counts.most_common() if why))
        for station, counts in sorted(reasons.items())
        if counts[""] < counts.total()
    ]


def _write_figures(found: Findings, folder: Path) -> list[str]:
    """Those for which the study has results."""
    drawn = []
    with task("Figures") as progress:
        for number, name in enumerate(FIGURES, 1):
            paths = [folder / "figures" / f"{name}.{kind}" for kind in ("png", "pdf")]
            with suppress(NotComputedError):
                save_figure(draw(found, name, Choice()), *paths)
                drawn.append(name)
            for outdated in () if name in drawn else paths:
                outdated.unlink(missing_ok=True)
            progress(number / len(FIGURES))
    return drawn


def _write_page_data(found: Findings, folder: Path) -> None:
    write_data(folder, "frame", frame_data(found))
    for iteration in found.history.iterations.numbers or [0]:
        write_data(folder, f"model-{iteration}", model_data(found, iteration))
    with task("Browser of records") as progress:
        for number, event in enumerate(events := found.packets(found.newest)):
            write_data(folder, f"event-{number}", event_data(found, event))
            progress((number + 1) / len(events))


def write_report(history: History, truth: Perturbation | None = None) -> Path:
    found, study = Findings(history, truth), history.study
    folder, summaries, name = history.output_folder("report"), found.summaries, study.folder.resolve().name
    figures, depths = _write_figures(found, folder), found.depths / 1e3
    _write_page_data(found, folder)
    for file in ("report.css", "report.js"):
        write_text(folder / file, (resources.files("boxtomo.report") / "site_files" / file).read_text("utf-8"))
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("boxtomo.report", "site_files"), autoescape=True, undefined=jinja2.StrictUndefined
    )
    page = templates.get_template("page.html").render(
        name=name,
        shell_name=shlex.join(
            [name, "--branch", history.selection.branch.name] if history.selection.by_name else [name]
        ),
        python_name=repr(name),
        config=study.config,
        found=found,
        summaries=summaries,
        checked=check_iteration(found) if summaries else None,
        figures=figures,
        depths=depths,
        first_depth=int(np.abs(depths - np.median(map_depths_km(found)[:3])).argmin()),
        section=(study.config.report.sections or centre_lines(study.domain.box))[0],
        tables=fit_tables(summaries),
        browsed=list(found.packets(found.newest)),
        comparisons=read_comparisons(study),
        recoveries=recoveries(found.appraisal, found.stations) if found.appraisal else [],
        source_changes=source_changes(found, None),
        rejections=_station_rejections(found),
        stations=found.station_errors or [],
        channels=history.tables(found.newest)[0]["channels"] if summaries else [],
        most_rows=_MOST_ROWS,
    )
    write_text(folder / "index.html", page)
    return folder / "index.html"
