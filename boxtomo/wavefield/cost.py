"""What a simulation takes, in memory and in time."""

import time

import numpy as np

from boxtomo.wavefield.attenuation import Relaxation
from boxtomo.wavefield.compression import TimeSplines
from boxtomo.wavefield.medium import POINT_FIELDS, Medium
from boxtomo.wavefield.mesh import Mesh
from boxtomo.wavefield.solver import Forcing, Receivers, lane_count, propagate


def solver_bytes(mesh: Mesh, relaxation: Relaxation, events: int, teleseismic: bool) -> int:
    """For one batch, without the histories of its virtual forces."""
    mechanisms = len(relaxation.times)
    vectors = (
        3 * (2 + mechanisms) * mesh.node_count + teleseismic * 3 * (TimeSplines.degree + 1) * mesh.mirror.nodes.size
    )
    return (
        4 * vectors * lane_count(events)
        + mesh.element_count * 125 * 4 * (len(POINT_FIELDS) + 3)
        + 130 * mesh.node_count
    )


def mirror_bytes(mesh: Mesh, splines: TimeSplines, end: float) -> int:
    return 4 * 3 * mesh.mirror.nodes.size * splines.count_until(end)


def seconds_per_element_step(medium: Medium, events: int, rounds: int) -> np.ndarray:
    """Measured CPU and wall time [round, 2] of one batch, for each round of 20 steps after the first."""
    middle = medium.mesh.nodes_of(np.array([medium.mesh.element_count // 2]))[0]
    push = Forcing(
        "timing", middle, TimeSplines(0.0, 20 * medium.time_step), np.full((1, middle.size, 3), 1e12, np.float32)
    )
    marks = []
    propagate(
        medium,
        [push] * events,
        Receivers.at_nodes(middle),
        4 * (rounds + 1) + 1,
        5,
        lambda _: marks.append((time.process_time(), time.perf_counter())),
    )
    return np.diff(marks, axis=0) / (20 * medium.mesh.element_count)
