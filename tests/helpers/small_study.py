"""A study that is inverted in seconds, and helpers to run and interrupt it in processes of its own."""

import json
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import yaml

from boxtomo import api
from boxtomo.data.events import Event
from boxtomo.data.stations import Station
from boxtomo.earth.card import read_card
from boxtomo.earth.emc import write_emc
from boxtomo.support.files import read_arrays
from boxtomo.workflow.history import History

from helpers.media import TENSOR
from helpers.studies import command, make_study

CARD = Path(__file__).with_name("smooth.card")
CONFIG = f"""
box: {{latitude: 10, longitude: 0, width_deg: 20, height_deg: 16, depth_km: 300}}
band: {{periods_s: [150, 190, 300, 400]}}
duration_s: 1700
model: {{reference: '{CARD}'}}
mesh: {{points_per_wavelength: 4, absorbing_elements: 1, core_reflections: false}}
inversion: {{iterations: 1, data_error: 0.3}}
"""
ODD = """it's "$(odd)" `x`"""
EVENTS = [
    Event("west", 1e9, 11, -9.5, 20e3, TENSOR, 2.0),
    Event(ODD, 1.1e9, 8, 9.5, 40e3, TENSOR[::-1], 2.0),
    Event("north", 1.2e9, 17.5, -1, 30e3, TENSOR, 2.0),
    Event("far", 1.3e9, -33, -3, 30e3, TENSOR, 8.0),
]
STATIONS = [Station("XX.<b>" if n == 8 else f"XX.S{n}", 3 + 6 * (n // 3), -8 + 8 * (n % 3)) for n in range(9)]
FOLDER = """a "b" 'c' $HOME `touch hacked` $(touch hacked) %j;"""
ROUNDING = 1e-3  # single precision, after the update has amplified it
BOXTOMO = [sys.executable, "-m", "boxtomo"]


def write_records(folder):
    make_study(folder, CONFIG.replace("model: {", "model: {start: true.nc, "), EVENTS, STATIONS)
    depths, latitudes, longitudes = np.arange(30e3, 300e3, 20e3), np.arange(-3.0, 24), np.arange(-15.0, 16)
    slow = -0.04 * np.exp(-((latitudes[:, None] - 10) ** 2 + longitudes**2) / 60)[..., None] * np.ones(depths.size)
    write_emc(
        folder / "true.nc", depths, latitudes, longitudes, read_card(CARD).at(6371e3 - depths).perturbed(slow, 0), {}
    )
    command("simulate", folder, "--output", folder / "out")
    return folder / "out"


def restarted(study, folder, settings="", keep=("modes",)):
    """A copy of a study with its data, no iterations, and only some of its cache."""
    shutil.copytree(study / "data", folder / "data")
    for name in keep:
        shutil.copytree(study / "cache" / name, folder / "cache" / name)
    (folder / "boxtomo.yaml").write_text((study / "boxtomo.yaml").read_text() + settings)
    return folder


def _difference(study, reference, file, array):
    """At the study's latest iteration."""
    latest = Path(api.status(study)["folder"])
    folders = latest, Path(api.status(reference)["folder"]).with_name(latest.name)
    found, expected = (read_arrays(folder / file)[array].astype(float) for folder in folders)
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


def model_difference(study, reference):
    assert len(api.status(study)["iterations"]) > 1
    return _difference(study, reference, "model.npz", "coefficients")


def waveform_difference(study, reference):
    return _difference(study, reference, "waveforms.npz", "samples")


def stamps(study, pattern="cache/**/*.h5"):
    return {path: path.stat().st_mtime_ns for path in study.glob(pattern)}


def start(*words, **options):
    return subprocess.Popen(
        [*BOXTOMO, *map(str, words)], stderr=subprocess.PIPE, stdout=subprocess.PIPE, text=True, **options
    )


def wait_for(condition, seconds=180, pause=0.02):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(pause)
    return found


def text_status(study):
    return command("status", study).stdout


def configured(study, inversion, more=""):
    """The study with another `inversion` section, and any more lines. It keeps its damping, unless that is named."""
    section = json.dumps({"data_error": 0.3} | yaml.safe_load(f"{{{inversion}}}"))
    (study / "boxtomo.yaml").write_text(CONFIG.replace("{iterations: 1, data_error: 0.3}", section) + more)
    return study


def coefficients(study, iteration=None, branch=None):
    return History.latest(study, branch).model(iteration).coefficients
