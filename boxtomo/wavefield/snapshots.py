"""The whole wavefield at a few times, in the same band as the seismograms."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import CubicSpline

from boxtomo.data.band import Sampling
from boxtomo.support.progress import Progress, ignore_progress
from boxtomo.wavefield.layering import ORDER, face_radii
from boxtomo.wavefield.medium import Medium
from boxtomo.wavefield.mesh import Block
from boxtomo.wavefield.seismograms import Run, band_passed, recording
from boxtomo.wavefield.solver import Forcing, Receivers, stepping

_SAMPLES_AT_ONCE = 16


@dataclass(frozen=True, eq=False)
class BlockSnapshots:
    """One block of the mesh, within the mirror. Rows run from south, west and below."""

    latitudes: np.ndarray  # radians, on the box's turned sphere
    longitudes: np.ndarray
    depths: np.ndarray  # in the reference model
    positions: np.ndarray  # [y, x, plane, 3]: m from the Earth's centre, with relief and flattening
    displacement: np.ndarray  # [time, y, x, plane, 3]: m, along the same axes


def _nodes(medium: Medium, block: Block) -> tuple[np.ndarray, BlockSnapshots]:
    """The places within the mirror, and snapshots of them that are still empty."""
    mesh, terrain = medium.mesh, medium.terrain
    rows = [np.arange(-ORDER * (plain - 1), ORDER * (plain - 1) + 1) for plain in block.plain]
    y, x = (np.sign(row) * axis[np.abs(row)] for row, axis in zip(rows, block.axes, strict=True))
    layers = [layer for layer in block.layers if layer > mesh.mirror_layer]
    places = np.dstack([mesh.places(layer, *rows)[..., layer > layers[0] :] for layer in layers])
    usual = mesh.positions(places[0, 0])[1]
    points = mesh.box.turned_points(y[:, None], x).reshape(-1, 3)
    from_faces = np.array([np.interp(usual, mesh.layers.faces, unit) for unit in np.eye(len(mesh.layers) + 1)])
    radii = terrain.flattened(points, face_radii(mesh.layers, terrain.columns(points)) @ from_faces)
    positions = (radii[..., None] * points[:, None]).reshape(*places.shape, 3)
    return places, BlockSnapshots(y, x, medium.reference.radius - usual, positions, np.empty(0))


def wavefield_snapshots(
    medium: Medium, run: Run, forcing: Forcing, times: Sequence[float], progress: Progress = ignore_progress
) -> list[BlockSnapshots]:
    """From the deepest block up. The band-pass is linear, so each snapshot is a weighted sum over the run."""
    band, dt, mesh = medium.band, medium.time_step, medium.mesh
    run = replace(run, end=min(run.end, max(times) + 2 * band.longest))  # the filter looks no further ahead
    samples, stride = recording(band, [run], dt)
    fine = Sampling.spanning(min(times) - band.shortest, max(times) + band.shortest, band.shortest / 40)
    responses = band_passed(np.eye(samples), stride * dt, dt, band, run, forcing.splines, fine, acceleration=False)
    weights = CubicSpline(fine.times, responses.T)(times).astype(np.float32)

    places, blocks = zip(*(_nodes(medium, b) for b in mesh.blocks if b.top_layer > mesh.mirror_layer + 1), strict=True)
    receivers = Receivers.at_places(np.concatenate([part.ravel() for part in places]))
    waiting = np.empty((_SAMPLES_AT_ONCE, 1, len(receivers.places), 3), np.float32)
    total = np.zeros((len(times), waiting[0].size), np.float32)
    for step, solver in stepping(medium, [forcing], (samples - 1) * stride, progress):
        if step % stride == 0:
            sample = step // stride
            count = (sample - 1) % _SAMPLES_AT_ONCE + 1
            solver.sample(receivers.places, receivers.weights, waiting[count - 1])
            if count == _SAMPLES_AT_ONCE or sample == samples - 1:
                total += weights[:, sample + 1 - count : sample + 1] @ waiting[:count].reshape(count, -1)

    parts = np.split(total, np.cumsum([3 * part.size for part in places])[:-1], axis=1)
    snapshots = []
    for block, part in zip(blocks, parts, strict=True):
        frames = mesh.box.frame(mesh.box.turned_points(block.latitudes[:, None], block.longitudes)).astype(np.float32)
        snapshots.append(replace(block, displacement=part.reshape(len(times), *block.positions.shape) @ frames))
    return snapshots
