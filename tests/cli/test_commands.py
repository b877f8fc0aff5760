import csv
import json
import re
import shutil
import subprocess
import sys
from types import SimpleNamespace
from xml.etree import ElementTree

import meshio
import netCDF4
import numpy as np
import obspy
import pytest
import yaml

from boxtomo import api
from boxtomo.data.events import Event
from boxtomo.data.stations import Station
from boxtomo.earth import geometry
from boxtomo.earth.emc import write_emc
from boxtomo.earth.prem import prem
from boxtomo.workflow import batch, simulation
from boxtomo.workflow import loop as iterating
from boxtomo.workflow.config import Config
from boxtomo.workflow.config_file import read_config
from boxtomo.workflow.study import OpenStudy
from boxtomo.workflow.terms import observations

from helpers.asdf_definition import assert_valid
from helpers.media import TENSOR
from helpers.mineos import CARD
from helpers.studies import command, make_study, read_seismograms

BOX = "box: {latitude: 0, longitude: 180, width_deg: 14, height_deg: 12, depth_km: 300}\n"
CONFIG = BOX + (
    "band: {periods_s: [100, 130, 250, 400]}\nduration_s: 1100\nmesh: {thinnest_layer_km: 50, absorbing_elements: 2}\n"
)
ALIASES = "a0: &a0 x\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n},' * 99}]\n" for n in range(6))
EVENTS = [
    Event("west", 1e9, 1, 173.5, 20e3, TENSOR, 2.0),
    Event("=<b>east & $x", 1.1e9, -2, -173.5, 40e3, TENSOR[::-1], 2.0),
    Event("north", 1.2e9, 5.8, 179, 30e3, TENSOR, 2.0),
    Event("far", 1.3e9, -25, 178, 30e3, TENSOR, 5.0),
]
STATIONS = [Station(f"XX.S{n}", -5 + 5 * (n // 4), 174.5 + 3.6 * (n % 4)) for n in range(12)]


@pytest.fixture(scope="module")
def records(tmp_path_factory):
    """Seismograms of a mantle that is 3% slow under the middle of the box."""
    truth = make_study(tmp_path_factory.mktemp("truth"), CONFIG + "model: {start: true.nc}", EVENTS, STATIONS)
    depths, latitudes, longitudes = np.arange(30e3, 300e3, 20e3), np.arange(-9.0, 10), np.arange(170.0, 191)
    slow = -0.03 * np.exp(-(latitudes[:, None] ** 2 + (longitudes - 180) ** 2) / 32)[..., None] * np.ones(depths.size)
    write_emc(truth / "true.nc", depths, latitudes, longitudes, prem().at(6371e3 - depths).perturbed(slow, 0), {})
    command("simulate", truth, "--output", truth / "out")
    return truth / "out"


@pytest.fixture(scope="module")
def inverted(tmp_path_factory, records):
    study = make_study(tmp_path_factory.mktemp("a study"), CONFIG + "inversion: {hold_out: north}")
    command("add", study, records)
    command("run", study, "--iterations", 1)
    return study


@pytest.fixture
def copy(inverted, tmp_path):
    return shutil.copytree(inverted, tmp_path / "copy")


def iterations(study):
    return json.loads(command("status", study, "--json").stdout)["iterations"]


def exported(study, path, *options):
    command("export", study, "--output", path, *options)
    with netCDF4.Dataset(path) as dataset:
        return {name: np.array(variable[:]) for name, variable in dataset.variables.items()}


def test_simulate_writes_asdf_from_the_lead_in(records):
    streams, centroid = read_seismograms(records / "west.h5", STATIONS)
    assert centroid == obspy.UTCDateTime(1e9)
    assert (streams[0][0].stats.starttime - centroid, streams[0][0].stats.endtime - centroid) == (-400, 1100)
    assert len(list(records.glob("*.h5"))) == 4 and len(assert_valid(records / "west.h5")) == 36


def test_inversion_fits_held_out_records_and_finds_the_anomaly(inverted, tmp_path):
    start, updated = iterations(inverted)
    assert updated["misfit"] < 0.3 * start["misfit"]
    assert updated["held_out"]["misfit"] < 0.5 * start["held_out"]["misfit"]
    assert updated["variance_reduction_percent"] > start["variance_reduction_percent"]
    assert min(updated["accepted_by_component"].values()) > 0

    first, last = exported(inverted, tmp_path / "0.nc", "--iteration", 0), exported(inverted, tmp_path / "1.nc")
    centre = tuple(first[axis].tolist().index(at) for axis, at in (("depth", 150), ("latitude", 0), ("longitude", 180)))
    assert first["vsv"][centre] == pytest.approx(5.8582 - 1.4678 * 6221 / 6371, abs=1e-4)
    assert last["vs"][centre] / first["vs"][centre] - 1 == pytest.approx(-0.03, abs=0.012)
    assert last["xi"] == pytest.approx((last["vsh"] / last["vsv"]) ** 2, rel=1e-5)


def test_exported_model_starts_another_study_unchanged(inverted, tmp_path):
    model = exported(inverted, tmp_path / "model.nc")
    again = exported(make_study(tmp_path / "next", CONFIG + "model: {start: ../model.nc}"), tmp_path / "again.nc")
    inside = OpenStudy(inverted).domain.box.contains(
        geometry.from_geographic(model["latitude"][:, None], model["longitude"])
    )
    for name in ("vsv", "vsh"):
        assert again[name][:, inside] == pytest.approx(model[name][:, inside], rel=1e-5)


def test_run_resumes_without_redoing_anything(copy, monkeypatch):
    before = api.status(copy)
    shutil.rmtree(before["folder"])  # as if stopped just before the update was recorded
    monkeypatch.setattr(batch, "box_seismograms", None)
    assert api.run(copy, iterations=1) == before
    monkeypatch.setattr(iterating, "DataTerms", None)
    assert api.run(copy, iterations=1) == before


def test_step_is_shortened_when_the_misfit_rises(finished, tmp_path, monkeypatch):
    copy = shutil.copytree(finished, tmp_path / "copy")
    shutil.rmtree(api.status(copy)["folder"])
    propose = iterating.proposed_model

    def overshoot(history, value):
        return value.model.with_coefficients(2.9 * propose(history, value).coefficients)

    monkeypatch.setattr(iterating, "proposed_model", overshoot)
    start, updated = api.run(copy, iterations=1)["iterations"]
    assert updated["step_length"] == 0.5 and updated["misfit"] < start["misfit"]


def test_changed_settings_keep_the_last_results_until_the_next_run(copy, monkeypatch):
    before = iterations(copy)
    (copy / "boxtomo.yaml").write_text(CONFIG + "inversion: {hold_out: [north], data_error: 1}")
    assert "after the last run of branch main" in command("status", copy).stderr and iterations(copy) == before
    monkeypatch.setattr(batch, "box_seismograms", None)
    assert len(api.run(copy, iterations=0)["iterations"]) == 1
    (copy / "boxtomo.yaml").write_text(
        CONFIG + "inversion: {hold_out: [north], iterations: 9}\nphysics: {gravity: yes}"
    )
    assert iterations(copy) == before


def test_forces_kept_on_disk_give_the_same_synthetics(finished, tmp_path, monkeypatch):
    copy = shutil.copytree(finished, tmp_path / "copy")
    before = iterations(copy)[0]["misfit"]
    shutil.rmtree(copy / "iterations")
    shutil.rmtree(copy / "cache/models")
    monkeypatch.setattr(simulation, "memory_budget", lambda: 0)
    assert api.run(copy, iterations=0)["iterations"][0]["misfit"] == pytest.approx(before, rel=1e-4)


def test_adding_twice_changes_nothing(copy, records):
    before = (copy / "data/index.json").read_text()
    added = api.add(copy, records)
    assert (added.events, added.stations, added.records, added.notes) == (0, 0, 0, [])
    assert (copy / "data/index.json").read_text() == before


def test_verify_and_plan(inverted):
    (result,) = api.verify(inverted, events=["far"])
    assert not result.regional and max(result.error_percent) < 3 and result.figure.exists()
    plan = api.plan(inverted)
    (mirror,) = inverted.glob("cache/mirrors/*.h5")
    assert (plan.regional_events, plan.teleseisms, plan.stations) == (3, 1, 12)
    assert plan.disk_bytes == pytest.approx(mirror.stat().st_size, rel=0.15)
    assert "Time step" in command("plan", inverted).stdout


def test_snapshots_hold_the_motion_that_a_station_records(tmp_path):
    centre = Station("XX.C", 0, 180)
    study = make_study(tmp_path, CONFIG.replace("1100", "300"), EVENTS[:2], [centre])
    assert "has several events" in command("snapshot", study, "--output", tmp_path / "s", status=2).stderr
    command("snapshot", study, "--output", tmp_path / "s", "--event", "west", "--time", 200, "--time", 160)
    command("simulate", study, "--output", tmp_path / "out")
    (stream,), _ = read_seismograms(tmp_path / "out/west.h5", [centre])
    listed = ElementTree.parse(tmp_path / "s/west.pvd").findall(".//DataSet")
    assert [entry.get("timestep") for entry in listed] == ["160", "200"]
    for entry in listed:
        mesh = meshio.read(tmp_path / "s" / entry.get("file"))
        node = np.linalg.norm(mesh.points - 6371 * centre.point, axis=1).argmin()
        found = geometry.local_frame(0, 180) @ mesh.point_data["displacement"][node]
        expected = [trace.data[round((400 + float(entry.get("timestep"))) / trace.stats.delta)] for trace in stream]
        assert found == pytest.approx(expected, abs=1e-3 * float(np.abs(expected).max()))
    corners = mesh.points[mesh.cells[0].data]
    assert np.all(np.linalg.det(corners[:, [1, 3, 4]] - corners[:, :1]) > 0)
    assert (tmp_path / "s/west.png").stat().st_size > 5000


@pytest.mark.slow
def test_study_with_all_the_physics_is_inverted_verified_and_exported(shared, tmp_path, records):
    terrain = f"model: {{crust: '{shared}/data/crust_topo/crust2.0'}}\n"
    study = make_study(tmp_path, CONFIG + terrain + "physics: {ocean: true, topography: true, ellipticity: true}")
    command("add", study, records / "west.h5", records / "far.h5")
    start, updated = api.run(study, iterations=1)["iterations"]
    assert updated["misfit"] < start["misfit"]
    assert max(api.verify(study, events=["far"])[0].error_percent) < 3
    model = exported(study, tmp_path / "0.nc", "--iteration", 0)
    lid = model["vs"][np.abs(model["depth"] - 20).argmin()]
    assert (
        lid[model["latitude"].tolist().index(0), model["longitude"].tolist().index(180)] > 4.4
    )  # PREM has crust there


@pytest.mark.parametrize("name", ["demo", "western_us", "north_america"])
def test_presets_give_a_mesh(tmp_path, name):
    command("init", tmp_path, "--preset", name)
    assert OpenStudy(tmp_path).domain.mesh.rests_on_core == (name != "demo")


def test_wrong_units_stop_the_run_with_the_reason(copy, monkeypatch):
    process = observations.process_station

    def in_nanometres(*arguments):
        result = process(*arguments)
        result.acceleration[:] *= 1e9
        return result

    monkeypatch.setattr(observations, "process_station", in_nanometres)
    shutil.rmtree(copy / "cache/records")
    assert "times the synthetics; check units" in command("run", copy, "--iterations", 2, status=2).stderr


def test_event_near_the_mirror_is_reported(tmp_path):
    study = make_study(tmp_path, CONFIG, [Event("edge", 1e9, 8, 180, 1e4, TENSOR)], STATIONS)
    assert "too close to the mirror: edge" in command("simulate", study, "--output", tmp_path / "o", status=2).stderr


def test_one_writer_at_a_time(tmp_path):
    with OpenStudy(make_study(tmp_path, BOX)).store.locked():
        assert "another boxtomo command" in command("run", tmp_path, status=2).stderr


def test_init_writes_the_defaults_and_never_overwrites(tmp_path):
    command("init", tmp_path / "new")
    config = read_config(tmp_path / "new/boxtomo.yaml")
    assert config == Config(box=config.box)
    assert yaml.safe_load((tmp_path / "new/boxtomo.yaml").read_text()) == config.model_dump(mode="json")
    make_study(tmp_path / "new", BOX)
    assert "exists already" in command("init", tmp_path / "new", status=2).stderr


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "box is missing"),
        (BOX.replace("width", "widht"), "line 1: box.widht_deg is not a setting. Did you mean width_deg?"),
        (BOX + "band:\n  periods_s: [400, 250, 53, 40]", "line 3: band.periods_s is"),
        (BOX + f"physics: {{ocean: true}}\nmodel: {{reference: '{CARD}'}}", "physics.ocean is true, but"),
        (BOX + "physics: {topography: true}", "no heights are given"),
        (BOX + "model: {crust: crust3}", "model.crust names"),
        (BOX + "duration_s: long", "line 2: duration_s is 'long'"),
        (BOX + BOX, "line 2: box is set on line 1 already"),
        (BOX + "model: [", "not valid YAML"),
        (BOX + "iterations: 3", "line 2: iterations is not a setting. Did you mean inversion.iterations?"),
        (BOX.replace("14", "200"), "line 1: box.width_deg is '200'"),
        (BOX + "duration_s: .nan", "line 2: duration_s is"),
        (BOX + "exclude: {packets: [{event: a}]}", "exclude.packets.station is missing"),
        pytest.param(BOX + "a: " + "[" * 5000, "nested too deeply", id="deep"),
        pytest.param(BOX + ALIASES, "passes the limit of 50000 values", id="aliases"),
        (BOX + "model: {reference: ak.card}", "ak.card: no such file"),
        (BOX + "model: {start: none.nc}", "none.nc, which does not exist"),
        (BOX + "band: {periods_s: [900, 1000, 2000, 3000]}", "no room for a box"),
        (BOX.replace("12", "120") + "band: {periods_s: [250, 300, 400, 500]}", "the box is too large"),
    ],
)
def test_bad_configuration_gets_one_message(tmp_path, text, message):
    error = command("plan", make_study(tmp_path, text), status=2).stderr
    assert message in error and str(tmp_path) in error and error.count("\n") == 1


def test_study_too_large_for_the_machine_is_refused_before_any_work(tmp_path, monkeypatch):
    study = make_study(tmp_path, CONFIG, EVENTS, STATIONS)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=1000))
    assert "the mirrors need" in command("simulate", study, "--output", tmp_path / "o", status=2).stderr
    monkeypatch.setattr(simulation, "total_memory", lambda: 2e10)
    make_study(study, BOX.replace("14", "90").replace("12", "90") + "band: {periods_s: [10, 20, 50, 99]}")
    assert re.search(r"needs \d\d+\.\d GB of memory", command("run", study, status=2).stderr)
    assert not list(study.glob("cache/m*"))  # modes, mirrors and models


def test_nan_in_a_starting_model_is_refused_before_any_work(tmp_path):
    study = make_study(tmp_path, CONFIG + "model: {start: bad.nc}", EVENTS, STATIONS)
    depths, change = np.array([50e3, 100e3]), np.zeros((3, 3, 2))
    change[1, 1, 0] = np.nan
    grid = np.array([-9.0, 0, 9]), np.array([170.0, 180, 190])
    write_emc(study / "bad.nc", depths, *grid, prem().at(6371e3 - depths).perturbed(change, 0), {})
    assert (
        "bad.nc: vs has 1 value(s) that are NaN" in command("simulate", study, "--output", study / "o", status=2).stderr
    )
    assert not list(study.glob("cache/m*"))  # modes, mirrors and models


def test_yaml_numbers_mean_what_they_say(tmp_path):
    make_study(tmp_path, "box:\n\tlatitude: 040\n\tlongitude: -1e2\n\twidth_deg: 9\n\theight_deg: 9\nphysics:\n")
    assert OpenStudy(tmp_path).domain.box.latitude == 40 and OpenStudy(tmp_path).domain.box.longitude == -100


def test_modes_command(tmp_path):
    command("modes", CARD, "--max-frequency-mhz", 1, "--output", tmp_path / "m.csv", "--gravity", "cowling")
    rows = {(r["type"], r["n"], r["l"]): r for r in csv.DictReader((tmp_path / "m.csv").read_text().splitlines())}
    found = [float(rows["S", "0", "2"][column]) for column in ("frequency_mhz", "group_velocity_km_s", "q")]
    assert found == pytest.approx([0.3607129, 4.60276, 667.716], rel=2e-3)
    assert ("S", "0", "0") in rows and ("T", "0", "2") in rows


def test_help_imports_no_science():
    code = "import sys, boxtomo.cli.main; assert not {'numpy', 'obspy'} & set(sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
