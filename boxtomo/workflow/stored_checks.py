"""What `lcurve`, `resolution` and `verify` found, kept for the report.

The first two lie with the iteration that they were made after, so they can never be shown for another.
"""

from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from boxtomo.inversion.resolution import Responses
from boxtomo.support.files import read_arrays, read_json, with_tuples, write_arrays, write_json
from boxtomo.support.keys import digest
from boxtomo.workflow.appraisal import Appraisal, LCurve, Test
from boxtomo.workflow.forward import Comparison
from boxtomo.workflow.history import History
from boxtomo.workflow.study import OpenStudy

_SOLVER_SECTIONS = {"box", "band", "duration_s", "model", "physics", "outside", "mesh"}


def _beside_newest(history: History, kind: str) -> Path:
    return history.iterations.path(history.iterations.checked(None), kind)


def write_l_curve(history: History, curve: LCurve) -> None:
    write_json(_beside_newest(history, "l_curve"), asdict(curve))


def read_l_curve(history: History) -> LCurve | None:
    if not (path := _beside_newest(history, "l_curve")).exists():
        return None
    stored = read_json(path)
    return LCurve(**with_tuples(stored | {"term_misfits": with_tuples(stored.get("term_misfits", {}))}))


def write_appraisal(history: History, found: Appraisal) -> None:
    tests = enumerate([*found.checkerboards, *found.spikes])
    arrays = {f"{part}_{n}": getattr(test, part) for n, test in tests for part in ("given", "recovered")}
    arrays |= {"prior": found.draws.prior, "posterior": found.draws.posterior}
    write_arrays(
        _beside_newest(history, "appraisal"),
        update=found.update,
        cells=found.cells,
        deviations=found.deviations,
        spike_splines=found.spikes[0].splines,
        **{name: values.astype(np.float32) for name, values in arrays.items()},
    )


def read_appraisal(history: History) -> Appraisal | None:
    if not (path := _beside_newest(history, "appraisal")).exists():
        return None
    stored, model = read_arrays(path), history.model().with_fields(())
    splines = [np.arange(len(model.basis.radial))] * 2 + [stored["spike_splines"]] * 2
    tests = [Test(own, stored[f"given_{n}"], stored[f"recovered_{n}"]) for n, own in enumerate(splines)]
    draws, cells = Responses(np.empty(0), stored["prior"], stored["posterior"]), stored["cells"].tolist()
    deviations = stored["deviations"].reshape(len(cells), -1)  # format 1 has one for all depths
    return Appraisal(int(stored["update"]), model, cells, tests[:2], tests[2:], deviations, draws)


def _solver_settings(study: OpenStudy) -> str:
    return digest(study.config.model_dump(include=_SOLVER_SECTIONS, exclude_defaults=True))


def write_comparison(study: OpenStudy, found: Comparison) -> None:
    """Its errors, and the seismograms of its median station."""
    row = found.median_station
    kept = replace(found, stations=found.stations[row : row + 1], box=found.box[[row]], outside=found.outside[[row]])
    path = study.store.comparison_path(found.event, ".npz")
    write_arrays(
        path, settings=_solver_settings(study), medium=study.domain.medium_key, errors=found.error_percent, **vars(kept)
    )


def read_comparisons(study: OpenStudy) -> dict[str, tuple[Comparison, np.ndarray]]:
    """Returns those made with the present settings and files, each with its errors. Teleseisms come first."""
    found = []
    for stored in map(read_arrays, sorted(study.store.output_folder("verify").glob("*.npz"))):
        if stored["settings"] == _solver_settings(study) and (
            "medium" not in stored or stored["medium"] == study.domain.medium_key
        ):
            about = str(stored["event"]), bool(stored["regional"]), stored["stations"].tolist()
            found.append((Comparison(*about, stored["times"], stored["box"], stored["outside"]), stored["errors"]))
    return {pair[0].event: pair for pair in sorted(found, key=lambda pair: pair[0].regional)}
