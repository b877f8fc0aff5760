"""Mode kernels about a model, and their comparison with the box solver."""

import numpy as np

from boxtomo.data.stations import to_path_components
from boxtomo.earth import geometry
from boxtomo.earth.model import FIELDS, EarthModel, SplineBasis
from boxtomo.earth.splines import RadialSplines, SphericalSplines
from boxtomo.inversion.nact import CouplingKernels
from boxtomo.inversion.paths import KernelEarth, lateral_matrix
from boxtomo.inversion.pava import PathAverageKernels
from boxtomo.measure.fit import PacketFit
from boxtomo.measure.wavepackets import Kind, Packet, pick_windows
from boxtomo.modes.in_band import BandAcceleration, in_band
from boxtomo.modes.shifts import Features
from boxtomo.wavefield.meshing import shortest_wavelength
from boxtomo.wavefield.outside import MODE_HEADROOM


def spline_basis(box, spacing_deg, depths_km, names=FIELDS[:2]):
    lateral = tuple(SphericalSplines.covering(box, np.radians(spacing_deg * (1 + (n != "vs"))), 0.03) for n in names)
    return SplineBasis(lateral, RadialSplines(1e3 * np.array(depths_km)), names)


def smooth_anomaly(earth, box, blend, spacing_deg, width_deg):
    """The reference model, and one with 1% more Vs under the centre of the box."""
    basis = spline_basis(box, spacing_deg, [24.4, 80, 150, 220, 300, 400])
    away = np.degrees(geometry.distance(basis.lateral[0].knots, box.axes[0]))
    coefficients = np.zeros(basis.shape)
    coefficients[: away.size] = 0.01 * np.exp(-0.5 * (away / width_deg) ** 2)[:, None]
    start = EarthModel(earth, box, blend, basis, 0 * coefficients)
    return start, start.with_coefficients(coefficients)


def kernels_about(model, modes, band):
    """The modes in the band, and PAVA's and NACT's kernels."""
    features, kept = Features(model.reference, band.shortest / MODE_HEADROOM), in_band(modes, band)
    shifts = modes.select(kept), features.weights(modes)[kept]
    earth = KernelEarth.about(model, features, shifts, None, shortest_wavelength(model.reference, band.shortest))
    return shifts[0], PathAverageKernels(earth), CouplingKernels(earth)


def packet_fits(waves, station, times, synthetic):
    envelopes = waves.envelopes([station], times)[0]
    packets = [Packet(0, c, *window) for c in range(3) for window in pick_windows(envelopes[c], 8)]
    return [PacketFit(packet, *[synthetic[None][packet.window]] * 2) for packet in packets]


def predicted_changes(kernel, model):
    profiles = (lateral_matrix(model.basis, [kernel.nodes]) @ model.coefficients).ravel()
    return [rows @ profiles for rows in kernel.rows]


def against_solver(kernels, band, model, event, stations, times, before, after, wanted):
    """Correlation and amplitude ratio [PAVA | NACT, 2] over the packets that are `wanted`, each with equal weight."""
    modes, *theories = kernels
    waves, turn, rows = BandAcceleration(modes, event, band), to_path_components(event.point, stations), []
    for station, old, new in zip(stations, turn @ before, turn @ after, strict=True):
        fits = [fit for fit in packet_fits(waves, station, times, old) if wanted(fit.packet)]
        found = [predicted_changes(theory.path(waves, station, fits, times[1]), model) for theory in theories]
        for fit, *predicted in zip(fits, *found, strict=True):
            rows.append(np.array([(new - old)[None][fit.packet.window], *predicted]) / np.linalg.norm(fit.synthetic))
    simulated, *predicted = np.concatenate(rows, axis=1)
    return np.array([[np.corrcoef(simulated, own)[0, 1], own.std() / simulated.std()] for own in predicted])


def surface_wave_on(component):
    return lambda packet: packet.component == component and packet.kind != Kind.OVERTONE
