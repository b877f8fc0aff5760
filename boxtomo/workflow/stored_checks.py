"""What `lcurve`, `resolution` and `verify` found, kept for the report.

The first two lie with the iteration that they were made after, so they can never be shown for another.
"""

from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from boxtomo.inversion.resolution import Responses
from boxtomo.support.files import file_stem, read_arrays, read_json, write_arrays, write_json
from boxtomo.support.keys import digest
from boxtomo.workflow.appraisal import Appraisal, LCurve, Test
from boxtomo.workflow.forward import Comparison
from boxtomo.workflow.history import History
from boxtomo.workflow.study import Study

_SOLVER_SECTIONS = {"box", "band", "duration_s", "model", "physics", "outside", "mesh"}


def _beside_newest(history: History, name: str) -> Path:
    return history.path(max(history.count - 1, 0), name)


def write_l_curve(history: History, curve: LCurve) -> None:
    write_json(_beside_newest(history, "lcurve.json"), asdict(curve))


def read_l_curve(history: History) -> LCurve | None:
    if not (path := _beside_newest(history, "lcurve.json")).exists():
        return None
    stored = read_json(path)
    return LCurve(stored.pop("update"), **{key: tuple(values) for key, values in stored.items()})


def write_appraisal(history: History, found: Appraisal) -> None:
    tests = enumerate([*found.checkerboards, *found.spikes])
    arrays = {f"{part}_{n}": getattr(test, part) for n, test in tests for part in ("given", "recovered")}
    arrays |= {"prior": found.draws.prior, "posterior": found.draws.posterior}
    write_arrays(
        _beside_newest(history, "resolution.npz"),
        update=found.update,
        cells=found.cells,
        deviations=found.deviations,
        spike_splines=found.spikes[0].splines,
        **{name: values.astype(np.float32) for name, values in arrays.items()},
    )


def read_appraisal(history: History) -> Appraisal | None:
    if not (path := _beside_newest(history, "resolution.npz")).exists():
        return None
    stored, model = read_arrays(path), history.model().with_fields(())
    splines = [np.arange(len(model.basis.radial))] * 2 + [stored["spike_splines"]] * 2
    tests = [Test(own, stored[f"given_{n}"], stored[f"recovered_{n}"]) for n, own in enumerate(splines)]
    draws, cells = Responses(np.empty(0), stored["prior"], stored["posterior"]), stored["cells"].tolist()
    return Appraisal(int(stored["update"]), model, cells, tests[:2], tests[2:], stored["deviations"].tolist(), draws)


def _solver_settings(study: Study) -> str:
    return digest(study.config.model_dump(include=_SOLVER_SECTIONS, exclude_defaults=True))


def write_comparison(study: Study, found: Comparison) -> None:
    """Its errors, and the seismograms of its median station."""
    row = found.median_station
    kept = replace(found, stations=found.stations[row : row + 1], box=found.box[[row]], outside=found.outside[[row]])
    path = study.folder / "verify" / f"{file_stem(found.event)}.npz"
    write_arrays(path, settings=_solver_settings(study), errors=found.error_percent, **vars(kept))


def read_comparisons(study: Study) -> dict[str, tuple[Comparison, np.ndarray]]:
    """Those made with the present settings, by event, each with its errors over all stations. Teleseisms come first."""
    found = []
    for stored in map(read_arrays, sorted(study.folder.glob("verify/*.npz"))):
        if stored["settings"] == _solver_settings(study):
            about = str(stored["event"]), bool(stored["regional"]), stored["stations"].tolist()
            found.append((Comparison(*about, stored["times"], stored["box"], stored["outside"]), stored["errors"]))
    return {pair[0].event: pair for pair in sorted(found, key=lambda pair: pair[0].regional)}
