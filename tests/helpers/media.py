"""Helpers for tests that drive the box solver directly."""

import numpy as np

from boxtomo.data.stations import Station
from boxtomo.earth import geometry
from boxtomo.earth.crust import Crust, Elevation
from boxtomo.earth.grid import Grid
from boxtomo.earth.terrain import Terrain
from boxtomo.wavefield.attenuation import fit_relaxation
from boxtomo.wavefield.compression import TimeSplines
from boxtomo.wavefield.cpu.solver import batch_width
from boxtomo.wavefield.medium import build_medium
from boxtomo.wavefield.meshing import MeshDesign, blend_width, build_mesh
from boxtomo.wavefield.mirror import Mirror
from boxtomo.wavefield.seismograms import Run, box_seismograms, regional_forcing
from boxtomo.wavefield.solver import Forcing, Receivers, stepping
from boxtomo.wavefield.sources import virtual_sources

from helpers.mineos import LONG_BAND

TENSOR = (-7e17, -4.5e17, 1.15e18, 3.8e17, -5.2e17, 6.6e17)
DEFAULT, LEAN = MeshDesign(), MeshDesign(thinnest_layer=50e3)
GLOBE = Grid(np.arange(-89.5, 90), np.arange(0.0, 360))


class Lumps:
    """Strong, rough structure in Vs and xi."""

    def at(self, points, depths):
        lateral = np.array([np.sin(40 * points[:, 0] + 25 * points[:, 2]), np.cos(33 * points[:, 1])])
        return 0.06 * lateral[..., None] * np.cos(depths / 120e3)


def rugged():
    """Every kind of terrain: mountains on thick crust beside deep sea over thin crust and soft sediment."""
    waves = np.sin(GLOBE.latitudes[:, None] / 1.3) * np.cos(GLOBE.longitudes / 1.1)
    shares = np.dstack([0.1 - 0.08 * waves, 0.9 + 0.08 * waves])
    rocks = np.broadcast_to([[2100.0, 2500, 1200, 1200], [2800, 6400, 3600, 3700]], (*waves.shape, 2, 4))
    heights = Elevation(GLOBE, 5000 * waves)
    crust = Crust(GLOBE, 35e3 + 28e3 * waves, None, shares, rocks)
    return {"crust": crust, "topography": heights, "bathymetry": heights, "ellipticity": True}


def medium_of(earth, box, perturbation=None, resolution=LEAN, band=LONG_BAND, gravity=True, **terrain):
    ground = Terrain(earth, box, blend_width(earth, band.shortest), **terrain)
    relaxation = fit_relaxation(band, bool(earth.table[:, 3:5].any()))
    return build_medium(build_mesh(ground, band.shortest, resolution), ground, perturbation, band, relaxation, gravity)


def place(box, x_deg, y_deg):
    """Latitude and longitude."""
    return tuple(map(float, geometry.to_geographic(box.points(*np.radians([x_deg, y_deg])))))


def stations_at(box, offsets_deg):
    return [Station(f"XX.S{number}", *place(box, *offset)) for number, offset in enumerate(offsets_deg)]


def simulate(medium, outside, events, stations, sampling, acceleration=True):
    """One event at a time where the processor's batches are narrower."""
    mirror, band = Mirror.of(medium.mesh), medium.band

    def forcing(run):
        if run.regional:
            return regional_forcing(medium, band, run)
        record = outside.record_mirror(run.event, mirror, run.start, run.mirror_end)
        return virtual_sources(medium, mirror, run.event.name, record)

    runs = [Run.plan(mirror, medium.reference, band, event, sampling.end) for event in events]
    return [
        motion
        for batch in in_batches(runs)
        for motion in box_seismograms(
            medium, band, batch, list(map(forcing, batch)), stations, [sampling] * len(batch), acceleration=acceleration
        )
    ]


def in_batches(items):
    width = batch_width(len(items))
    return [items[first : first + width] for first in range(0, len(items), width)]


def push(medium, point, burial, component):
    """A short pulse of force, spread as a receiver there is."""
    receiver = Receivers.at_points(medium, point[None], np.array([burial]))
    used = receiver.weights[0] != 0
    coefficients = np.zeros((2, used.sum(), 3), np.float32)
    coefficients[0, :, component] = 1e15 * receiver.weights[0, used]
    return Forcing("push", receiver.places[0, used], TimeSplines.for_band(medium.band), coefficients)


def kinetic_energy(medium, forcing, duration, every=20):
    """Times, and the energy of the whole mesh, absorbing layer included, over its peak."""
    free = np.flatnonzero(medium.mass.ravel() > 0)
    images = np.array([1, 2, 2, 4])[medium.mesh.folds]
    receivers, mass = Receivers.at_places(free), (medium.mass / images[:, None]).ravel()[free]
    motion, energy = np.zeros((2, 1, free.size, 3), np.float32), []
    for step, solver in enumerate(
        solver for _, solver in stepping(medium, [forcing], int(duration / medium.time_step))
    ):
        if step % every < 2:
            solver.sample(receivers.places, receivers.weights, motion[step % every])
        if step % every == 1:
            energy.append(mass @ np.square(motion[1, 0] - motion[0, 0], dtype=float).sum(axis=1))
    return every * medium.time_step * np.arange(len(energy)), np.array(energy) / max(energy)
