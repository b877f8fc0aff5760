"""Draws PAVA's and NACT's kernels of one overtone packet in section, as in docs/method.md."""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from boxtomo.data.events import Event
from boxtomo.data.stations import Station
from boxtomo.earth import geometry
from boxtomo.inversion.paths import lateral_matrix
from boxtomo.measure.wavepackets import Kind
from boxtomo.modes.in_band import BandAcceleration
from boxtomo.modes.summation import ExcitedModes
from boxtomo.plotting.style import save_figure
from boxtomo.workflow.study import OpenStudy

from helpers.media import TENSOR
from helpers.mode_kernels import kernels_about, packet_fits
from helpers.studies import make_study

DEPTHS_KM = np.arange(25, 1600, 35)
CONFIG = f"""
box: {{latitude: 0, longitude: 0, width_deg: 60, height_deg: 8, depth_km: 1600}}
inversion: {{knot_depths_km: {DEPTHS_KM.tolist()}}}
"""
EVENT, STATION, TIMES = Event("deep", 0, 0, -25, 150e3, TENSOR), Station("X.A", 0, 25), 5.0 * np.arange(340)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("figure", type=Path)
    target = parser.parse_args().figure
    with tempfile.TemporaryDirectory() as name:
        study = OpenStudy(make_study(Path(name), CONFIG))
        modes, *theories = kernels_about(study.starting_model, study.domain.modes, study.domain.band)
    waves, basis = BandAcceleration(modes, EVENT, study.domain.band), study.starting_model.basis
    synthetic = waves.amplitudes([STATION])[0] @ ExcitedModes(modes, EVENT).ringing(TIMES)
    fits = packet_fits(waves, STATION, TIMES, synthetic)
    fit = [f for f in fits if f.packet.component == 2 and f.packet.kind == Kind.OVERTONE][-1]
    window, slope = fit.packet.window[2], np.gradient(fit.synthetic, TIMES[1])

    figure = Figure((8.5, 6.4), layout="constrained")
    trace, *sections = figure.subplots(3, height_ratios=[1, 2, 2])
    trace.plot(TIMES, synthetic[2], "k", lw=0.8)
    trace.axvspan(*TIMES[window][[0, -1]], color="#E69F00", alpha=0.3)
    trace.set(xlim=(800, TIMES[-1]), yticks=[], xlabel="time (s)", title="Transverse acceleration at 50°")
    angles, kernels = np.linspace(0.5, 49.5, 200), []
    aside = np.arange(-4, 4.1, 0.25)
    points = geometry.from_geographic(aside[:, None], angles - 25).reshape(-1, 3)
    lateral = basis.lateral[0].at(points)
    for theory in theories:
        kernel = theory.path(waves, STATION, [fit], TIMES[1])
        advances = (slope @ kernel.rows[0] / (slope @ slope)).reshape(-1, len(basis.radial))
        per_knot = (lateral_matrix(basis, [kernel.nodes]).T @ advances)[: lateral.shape[1]]
        kernels.append((lateral @ per_knot).reshape(aside.size, angles.size, -1).sum(axis=0)[:, 1:-2].T)
    limit = np.percentile(np.abs(kernels[1]), 99)
    for axes, values, title in zip(sections, kernels, ("PAVA", "NACT"), strict=True):
        image = axes.pcolormesh(
            angles, basis.radial.centres[1:-2] / 1e3, values / limit, cmap="RdBu_r", vmin=-1, vmax=1, shading="gouraud"
        )
        axes.set(title=title, ylabel="depth (km)", ylim=(1450, 40))
    sections[1].set_xlabel("degrees from the source")
    figure.colorbar(image, ax=sections, label="advance of the packet with Vs (relative)")
    save_figure(figure, target)


if __name__ == "__main__":
    main()
