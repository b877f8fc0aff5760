"""A study's branches side by side."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from boxtomo.workflow.history import History
from boxtomo.workflow.store.branches import BranchIndex
from boxtomo.workflow.store.layout import Store

_LATTICE = 31


def _model_differences(folder: Path, names: Sequence[str]) -> list[dict[str, float | None]]:
    """Compares each branch's latest Vs with the first one's, within the first one's box and inverted depths."""
    models = [History.latest(folder, name).model() for name in names]
    points = models[0].box.lattice(_LATTICE)
    knots = models[0].basis.radial.knot_depths
    depths = np.arange(knots[0] + 1, knots[-1], 10e3)
    speeds = [np.log(model.material(points, depths).vs) for model in models]
    updates = [model.basis.evaluate(model.coefficients, points, depths)[0].ravel() for model in models]
    return [
        {
            "vs_update_percent": float(100 * np.sqrt(np.mean(update**2))),
            "vs_difference_percent": float(100 * np.sqrt(np.mean((speed - speeds[0]) ** 2))),
            "vs_correlation": float(np.corrcoef(update, updates[0])[0, 1])
            if update.any() and updates[0].any()
            else None,
        }
        for speed, update in zip(speeds, updates, strict=True)
    ]


def branch_table(folder: Path, compare: Sequence[str] = ()) -> list[dict[str, Any]]:
    """Returns a row for each branch, the current one first; or for those to `compare`, with how their models differ.

    "settings" holds those that differ from the first row's, and "other_inputs" names the data and files that do.
    """
    index = BranchIndex.load(Store.at(folder))
    branches = list(map(index.named, compare)) or sorted(index.branches.values(), key=lambda b: b.name != index.current)
    rows = []
    for branch in branches:
        inputs, first = branch.inputs, branches[0].inputs
        assert inputs and first
        summaries = index.iterations(branch).summaries()
        other_data = ["the data"] if inputs.data and first.data and inputs.data != first.data else []
        rows.append(
            {
                "name": branch.name,
                "current": branch.name == index.current,
                "parent": branch.parent,
                "parent_iteration": branch.parent_iteration,
                "folder": str(index.iterations(branch).folder),
                "misfits": {summary["iteration"]: summary["misfit"] for summary in summaries},
                "held_out_misfits": {s["iteration"]: s["held_out"]["misfit"] for s in summaries if s["held_out"]},
                "settings": {
                    key: value for key, value in inputs.settings.items() if first.settings.get(key, value) != value
                },
                "other_inputs": other_data
                + [name for name, key in inputs.files.items() if first.files.get(name, key) != key],
            }
        )
    return (
        [row | more for row, more in zip(rows, _model_differences(folder, compare), strict=True)] if compare else rows
    )
