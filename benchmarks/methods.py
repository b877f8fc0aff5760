"""Model error against simulations spent, for mode kernels, plain adjoint L-BFGS and their combination.

One synthetic study with a checkerboard of 8% in Vs and 3% noise. A simulation is one run of every event, forward or
adjoint. It also times a gradient against a forward run.
"""

import argparse
import tempfile
import time
from collections import Counter
from pathlib import Path
from unittest import mock

import numpy as np
from matplotlib.figure import Figure
from timing import machine

from boxtomo import api
from boxtomo.earth.box import Box
from boxtomo.plotting.style import BLUE, GREEN, RED, save_figure
from boxtomo.wavefield import solver
from boxtomo.workflow import loop
from boxtomo.workflow.history import History
from boxtomo.workflow.schedule import step_of
from boxtomo.workflow.study import OpenStudy
from boxtomo.workflow.task_table import in_process
from boxtomo.workflow.terms.assembly import ready_events
from boxtomo.workflow.terms.gradients import exact_gradients
from boxtomo.workflow.terms.measuring import measure

from helpers.synthetic import Synthetic, around, checkers, event_ring, events_at, paper_method, station_grid

BOX = Box(40, -105, 26, 26, 400)
CASE = Synthetic(
    {"box": vars(BOX), "band": {"periods_s": [80, 100, 250, 350]}, "duration_s": 1500},
    events_at([(e.latitude, e.longitude) for e in event_ring(BOX, 6)] + [around(BOX, 34, 20), around(BOX, 34, 235)]),
    station_grid(BOX, 6),
    {"vs": checkers(9, 0.08)},
    0.03,
)
METHODS = {"kernels": (6, BLUE), "combined": (7, GREEN), "adjoint": (15, RED)}
SETTINGS = {"data_error": 0.1, "vs": {"deviation_percent": 4}, "xi": {"deviation_percent": 1}}
POINTS, DEPTHS = Box(40, -105, 22, 22, 400).lattice(31), np.arange(50e3, 251e3, 25e3)


def error_percent(model) -> float:
    """Rms of dlnVs under the array from 50 to 250 km, over that of the truth."""
    true = CASE.true_fields(POINTS, DEPTHS)[0]
    return float(100 * np.linalg.norm(model.at(POINTS, DEPTHS)[0] - true) / np.linalg.norm(true))


def curve(folder: Path, updates: int) -> np.ndarray:
    """[update, simulations | model error]: the simulations are those spent until that model had been accepted."""
    lanes, marks, record, compiled = Counter(), [], loop.record_iteration, solver.compiled_solver

    def counting(medium, forced, taps):
        lanes["all"] += len(forced)
        return compiled(medium, forced, taps)

    def marking(history, iteration, model, measured, executor, notes):
        # The adjoint run that came with this model's synthetics serves the next update.
        is_full_step = notes["step_length"] in (1, None)
        ahead = step_of(history.study, 1).method != "kernels" and iteration < updates and is_full_step
        marks.append((lanes["all"] / len(CASE.events) - ahead, error_percent(model)))
        summary = record(history, iteration, model, measured, executor, notes)
        spent, error = marks[-1]
        print(
            f"{iteration:4}: {spent:4.0f} simulations, error {error:5.1f}%, misfit {summary['misfit']:.4f}", flush=True
        )
        return summary

    with mock.patch.object(solver, "compiled_solver", counting), mock.patch.object(loop, "record_iteration", marking):
        api.run(folder, iterations=updates, workers=1)
    return np.array(marks)


def gradient_cost(study: OpenStudy) -> float:
    """CPU time of a gradient, its forward run included, over that of the synthetics alone."""
    executor, model = in_process(study), History.latest(study.folder).model()
    observed, started = ready_events(study, executor), time.process_time()
    measure(study, executor, observed, model.with_coefficients(0.99 * model.coefficients), "")
    between = time.process_time()
    exact_gradients(
        study, executor, observed, model.with_coefficients(0.98 * model.coefficients), step_of(study, 1), ""
    )
    return (time.process_time() - between) / (between - started)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("figure", nargs="?", type=Path)
    parser.add_argument("--defaults", choices=METHODS, help="Runs this method alone, with default settings.")
    options = parser.parse_args()
    path = options.figure
    figure = Figure((6.4, 4.2), layout="constrained")
    axes = figure.subplots()
    print(machine())
    with tempfile.TemporaryDirectory() as name:
        records = CASE.write_records(Path(name, "true"))
        if options.defaults:
            curve(CASE.study(Path(name, "defaults"), records, inversion={"method": options.defaults}), 4)
            return
        for method, (updates, colour) in METHODS.items():
            print(method)
            folder = CASE.study(Path(name, method), records, **paper_method(SETTINGS | {"method": method}))
            axes.plot(*curve(folder, updates).T, "o-", color=colour, ms=4, label=method)
        print(f"A gradient costs {gradient_cost(OpenStudy(folder)):.2f} forward runs.")
    axes.set(xlabel="simulations of every event, forward or adjoint", ylabel="error in Vs (% of the anomaly)")
    axes.set(xlim=0, ylim=0)
    axes.grid(lw=0.3)
    axes.legend(title="inversion.method", frameon=False)
    if path:
        save_figure(figure, path)


if __name__ == "__main__":
    main()
