"""A small anomaly in the transition zone, as the overtones of a teleseism see it in the box solver and the kernels."""

from dataclasses import replace

import numpy as np

from boxtomo.data.band import Sampling
from boxtomo.data.events import Event
from boxtomo.earth import geometry
from boxtomo.earth.box import Box
from boxtomo.measure.wavepackets import Kind
from boxtomo.workflow.simulation import simulate_runs

from helpers.media import TENSOR, stations_at
from helpers.mode_kernels import against_solver, kernels_about
from helpers.studies import make_study

CONFIG = """
box: {latitude: 0, longitude: 0, width_deg: 30, height_deg: 16, depth_km: 850}
duration_s: 1400
mesh: {points_per_wavelength: 5, absorbing_elements: 2, core_reflections: false}
inversion: {knot_depths_km: [25, 100, 200, 300, 400, 450, 500, 550, 600, 700, 800]}
"""
EVENT = Event("deep", 1e9, 0, -38, 150e3, TENSOR)
STATIONS = stations_at(Box(0, 0, 30, 16, 850), [(x, 0) for x in range(2, 15, 2)])
SAMPLING = Sampling.spanning(0, 1400, 5)
CENTRE, WIDTH_DEG = geometry.from_geographic(0, -5), 2.5


def overtone_study(folder):
    return make_study(folder, CONFIG, [EVENT], STATIONS)


def with_anomaly(start):
    """1% in Vs from 400 to 600 km, and Gaussian to the sides."""
    away, depths = np.degrees(geometry.distance(start.basis.lateral[0].knots, CENTRE)), start.basis.radial.centres
    coefficients = np.zeros(start.basis.shape)
    coefficients[: away.size] = 0.01 * np.outer(np.exp(-0.5 * (away / WIDTH_DEG) ** 2), np.abs(depths - 500e3) < 60e3)
    return replace(start, coefficients=coefficients)


def overtone_comparison(study):
    """By component: [PAVA | NACT, correlation | amplitude ratio] over all its overtone packets."""
    start, runs = study.starting_model, study.runs([EVENT])
    before, after = (
        dict(simulate_runs(study, model, runs, STATIONS, lambda _: SAMPLING, "", True))[runs[0]]
        for model in (start, with_anomaly(start))
    )
    case = kernels_about(start, study.modes, study.band), study.band, with_anomaly(start), EVENT, STATIONS
    return {
        name: against_solver(
            *case, SAMPLING.times, before, after, lambda p, n=n: p.component == n and p.kind == Kind.OVERTONE
        )
        .round(3)
        .tolist()
        for n, name in enumerate("ZLT")
    }
