"""Writes format1_study.tar.xz. It must be run with the release of format 1 installed (commit dabf8e8), and only that.

The study has two regional events, a teleseism whose mirror was added by `boxtomo mirror add`, an update from mode
kernels and an adjoint update. Beside it the archive holds what that release made of it: the export of update 2, its
status, and the export of a third update, which the study itself does not hold.
"""

import csv
import json
import os
import shutil
import socket
import tarfile
import tempfile
from pathlib import Path

import netCDF4
import numpy as np
import obspy

from boxtomo import api
from boxtomo.data.band import Band, Sampling
from boxtomo.data.event_files import to_obspy
from boxtomo.data.events import Event
from boxtomo.data.stations import Station
from boxtomo.earth.card import read_card
from boxtomo.earth.emc import write_emc
from boxtomo.modes.eigenproblem import compute_modes
from boxtomo.support.files import FORMAT_VERSION
from boxtomo.wavefield.outside import MODE_HEADROOM, ModeEarth

HERE = Path(__file__).resolve().parent
CONFIG = """box: {latitude: 10, longitude: 0, width_deg: 16, height_deg: 12, depth_km: 300}
band: {periods_s: [170, 210, 300, 400]}
duration_s: 1500
model: {reference: earth.card}
mesh: {points_per_wavelength: 4, absorbing_elements: 1, core_reflections: false}
"""
INVERSION = """outside: {solver: external}
inversion: {iterations: 2, method: adjoint, schedule: [{method: kernels}], data_error: 0.2}
"""
TENSOR = (-7e17, -4.5e17, 1.15e18, 3.8e17, -5.2e17, 6.6e17)
EVENTS = [
    Event("west", 1e9, 11, -7.5, 20e3, TENSOR, 2.0),
    Event("east", 1.1e9, 8, 7.5, 40e3, TENSOR[::-1], 2.0),
    Event("far", 1.3e9, -30, -3, 30e3, TENSOR, 8.0),
]
STATIONS = [Station(f"XX.S{n}", 5 + 9 * (n // 3), -7 + 7 * (n % 3)) for n in range(6)]


def new_study(folder, config):
    folder.mkdir()
    shutil.copy(next(HERE.parent.rglob("smooth.card")), folder / "earth.card")
    (folder / "boxtomo.yaml").write_text(config)
    return folder


def true_records():
    truth = new_study(Path("truth"), CONFIG.replace("model: {", "model: {start: true.nc, "))
    obspy.Catalog([to_obspy(event) for event in EVENTS]).write("events.xml", "QUAKEML")
    Path("STATIONS").write_text("".join(f"{s.name[3:]} XX {s.latitude} {s.longitude} 0 0\n" for s in STATIONS))
    depths, latitudes, longitudes = np.arange(30e3, 300e3, 20e3), np.arange(-3.0, 24), np.arange(-15.0, 16)
    slow = -0.04 * np.exp(-((latitudes[:, None] - 10) ** 2 + longitudes**2) / 60)[..., None] * np.ones(depths.size)
    material = read_card(truth / "earth.card").at(6371e3 - depths).perturbed(slow, 0)
    write_emc(truth / "true.nc", depths, latitudes, longitudes, material, {})
    api.add(truth, ["events.xml", "STATIONS"])
    api.simulate(truth, "records")
    return "records"


def add_mirror(study):
    """A mode sum in a wider band plays the other code."""
    points, _ = api.mirror_points(study, "points.csv")
    rows = csv.DictReader(points.read_text().splitlines())
    receivers = [Station("", *(float(row[key]) for key in ("latitude", "longitude", "depth_m"))) for row in rows]
    band, sampling = Band((120, 170, 450, 1100)), Sampling.spanning(-200, 2400, 20)
    other = ModeEarth(compute_modes(read_card(study / "earth.card"), MODE_HEADROOM / band.shortest, "cowling"), band)
    motion = other.seismograms(EVENTS[2], receivers, sampling)
    with netCDF4.Dataset("far.nc", "w") as dataset:
        for name, size in zip(("point", "component", "time"), motion.shape, strict=True):
            dataset.createDimension(name, size)
        dataset.createVariable("displacement", "f4", ("point", "component", "time"))[:] = motion
        dataset.createVariable("time", "f8", ("time",))[:] = sampling.times
    api.mirror_add(study, "far.nc", event="far")


def without_owner(member):
    member.uname = member.gname = ""
    return member


if __name__ == "__main__":
    assert FORMAT_VERSION == 1, "install the release of format 1"
    socket.gethostname = lambda: "localhost"
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        study = new_study(Path("study"), CONFIG + INVERSION)
        api.add(study, true_records())
        add_mirror(study)
        api.run(study)
        api.lcurve(study)
        api.export(study, "update2.nc")
        Path("status.json").write_text(json.dumps(api.status(study)))
        api.run(shutil.copytree(study, "resumed"), iterations=3)
        api.export("resumed", "update3.nc")
        with tarfile.open(HERE / "format1_study.tar.xz", "w:xz") as archive:
            for name in ("study", "status.json", "update2.nc", "update3.nc"):
                archive.add(name, filter=without_owner)
