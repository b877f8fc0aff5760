"""The report, its figures, the exports, and what the report helps to exclude."""

import csv
import json
import re
import shlex
import shutil
from pathlib import Path

import meshio
import netCDF4
import numpy as np
import pytest

from boxtomo import api
from boxtomo.data.stations import Station
from boxtomo.earth import geometry
from boxtomo.earth.box import Box
from boxtomo.modes.in_band import BandAcceleration
from boxtomo.plotting.coasts import box_shorelines
from boxtomo.report.coverage import EventPaths, path_counts
from boxtomo.wavefield.specfem.fortran import records, write_record
from boxtomo.workflow.history import History
from boxtomo.workflow.study import OpenStudy
from boxtomo.workflow.terms.observations import measurement_sampling, picked

from helpers import browser
from helpers.small_study import CONFIG, ODD, restarted, stamps
from helpers.studies import command

REGIONS = "report: {depths_km: [100], least_paths: 12, regions: {'$a_$ <b>': [[5, -9], [15, -9], [15, 0], [5, 0]]}}\n"


@pytest.fixture(scope="module")
def study(finished, tmp_path_factory):
    folder = shutil.copytree(finished, tmp_path_factory.mktemp("report") / "my <i> study")
    (folder / "boxtomo.yaml").write_text(CONFIG + REGIONS + "export: {author_name: Ünal}")
    return folder


@pytest.fixture(scope="module")
def report(study):
    api.verify(study, events=["west"])
    return api.report(study)


def test_every_figure_is_there_as_png_and_pdf_and_names_stay_text(report):
    page = report.read_text()
    links = set(re.findall('(?:src|href)="([^"#]+)"', page)) - {"data:,"}
    assert len([link for link in links if link.endswith(".pdf")]) == 12
    assert all((report.parent / link).stat().st_size > 1000 for link in links)
    assert "my &lt;i&gt; study" in page and "<b>" not in page and "<i>" not in page and "boxtomo resolution" in page
    assert page.index("There are too few events") < page.index('id="model"')


def test_report_works_in_a_browser(study, report, tmp_path):
    with browser.opened(report, tmp_path) as page:
        for name, value, canvas in (
            ("depth", 0, "map"), ("parameter", "xi", "map"), ("baseline", "mean", "section"), ("masked", False, "map"),
            ("lat0", 15, "section"), ("iteration", 0, "map"), ("event", 1, "traces"),
            ("station", "XX.S1", "traces"), ("station", "XX.<b>", "traces"),
        ):  # fmt: skip
            page.wait_for("$('packets').rows.length")
            page.value(f"window.before = $('{canvas}').toDataURL(), 0")
            page.set(name, value)
            page.wait_for(f"$('{canvas}').toDataURL() !== before  // {name}")
        assert page.value("$('station').selectedOptions[0].textContent").startswith("XX.<b> (")
        assert '"XX.<b>"' in page.value("$('packets').textContent")
        assert page.value("document.querySelectorAll('b, i').length") == 0
        page.click("next")
        page.wait_for("$('station').value !== 'XX.<b>'")

        page.click("map", (48 + 220) / 510, (10 + 176) / 386)
        page.wait_for("Math.abs($('lat0').value - 10) + Math.abs($('lon0').value) < 0.2")
        words = shlex.split(page.value("$('section-command').textContent"))
        command("figure", study, *words[3:-1], tmp_path / "section.pdf")
        assert words[2] == study.name and (tmp_path / "section.pdf").read_bytes().startswith(b"%PDF")

        shown = page.value(
            "Promise.all(['frame', 'model-1'].map(load)).then(([frame, model]) => sampled(frame, model.vs.changes, "
            "placeOf(frame, fromGeographic(12, -3)), frame.depths.indexOf(100)))"
        )
        true = History.latest(study).model().at(geometry.from_geographic([12], [-3]), np.array([1e5]))[0, 0, 0]
        assert shown == pytest.approx(true, rel=0.03)
        assert not page.errors and all(url.startswith(("file:", "data:")) for url in page.requests)


def test_figures_are_matplotlib_s_and_show_the_model(study):
    figure = api.figure(study, "vs", depths_km=[100], masked=False)
    true = History.latest(study).model().at(geometry.from_geographic([10], [0]), np.array([1e5]))[0, 0, 0]
    assert figure.axes[0].images[0].get_array()[60, 60] == pytest.approx(100 * true) and true < -0.01
    assert not api.figure(study, "vs", iteration=0).axes[0].images[0].get_array().any()
    for words, message in (
        (["profile"], "Did you mean profiles?"),
        (["vs", "--depth-km", 900], "has no depth 900 km"),
        (["sections_vs", "--section", 60, 60, 70, 70], "does not cross the box"),
        (["waveforms", "--event", "east"], "has no such figure of east"),
        (["spikes_vs"], "Start boxtomo resolution first"),
    ):
        assert message in command("figure", study, *words, "--output", study / "a.png", status=2).stderr


def test_a_path_is_counted_once_in_each_cell_that_it_crosses():
    paths = EventPaths(
        geometry.from_geographic(0.3, 60), geometry.from_geographic([0.3], [-2.5]), np.array([[1, 0, 1]])
    )
    counts = path_counts(Box(0, 0, 10, 4, 300), [paths], np.radians(1))
    assert counts.sum(axis=-1)[0].tolist() == [[0] * 10] * 2 + [[0, 0] + [1] * 8, [0] * 10]
    assert not counts[1].any() and counts[2, ..., 5:7].sum() == 8  # towards the east


def test_shorelines_lie_where_the_land_is():
    box = Box(20, -156, 3, 3, 300)
    shore = box.points(*np.radians(box_shorelines(box)).T)
    south_point, open_sea = geometry.from_geographic([18.91, 21], [-155.68, -155])
    assert (
        np.nanmin(geometry.distance(south_point, shore))
        < 5 / 6371
        < 80 / 6371
        < np.nanmin(geometry.distance(open_sea, shore))
    )


def test_exports_agree_with_each_other(study, tmp_path):
    for name in ("m.nc", "m.csv", "m.vtu"):
        command("export", study, "--output", tmp_path / name)
    with netCDF4.Dataset(tmp_path / "m.nc") as file:
        assert (file.author_name, file.iteration, file.geospatial_vertical_positive) == ("Ünal", "1", "down")
        assert "variance reduction" in file.summary and file.geospatial_lat_resolution > 0
        at = tuple(
            file[axis][:].tolist().index(own) for axis, own in (("depth", 100), ("latitude", 10), ("longitude", 0))
        )
        vsv = float(file["vsv"][at])
    table = np.genfromtxt(tmp_path / "m.csv", delimiter=",", names=True)
    (row,) = table[(table["depth_km"] == 100) & (table["latitude"] == 10) & (table["longitude"] == 0)]
    mesh = meshio.read(tmp_path / "m.vtu")
    node = np.linalg.norm(mesh.points - 6271 * geometry.from_geographic(10, 0), axis=1).argmin()
    assert (row["vsv_km_s"], mesh.point_data["vsv_km_s"][node]) == pytest.approx((vsv, vsv), rel=2e-3)
    corners = mesh.points[mesh.cells[0].data]
    assert np.all(np.linalg.det(corners[:, [1, 3, 4]] - corners[:, :1]) > 0)

    # One small element of SPECFEM's mesh at the same place, in the records that its mesher writes.
    assert "--mesh" in command("export", study, "--output", tmp_path / "gll", "--format", "specfem", status=2).stderr
    offsets = np.indices((5, 5, 5)).reshape(3, -1).T - 2.0
    nodes = (6271 * geometry.from_geographic(10, 0) + offsets @ geometry.local_frame(10, 0)) / 6371
    integers = [np.array(values, "<i4").view("<f4") for values in ([1], [125], np.arange(1, 126), [0])]
    (tmp_path / "DATABASES_MPI").mkdir()
    with (tmp_path / "DATABASES_MPI/proc000000_reg1_solver_data.bin").open("wb") as stream:
        for values in (*integers[:2], *nodes.T, integers[2], *[integers[3]] * 14):
            write_record(tmp_path / "one", values)
            stream.write((tmp_path / "one").read_bytes())
    speeds = []
    for iteration in (0, 1):
        command("export", study, "--output", tmp_path / "gll", "--mesh", tmp_path, "--iteration", iteration)
        speeds.append(float(records(tmp_path / "gll/proc000000_reg1_vsv.bin")[0][62]))
    assert speeds[1] == pytest.approx(vsv, rel=2e-3) and speeds[0] > 1.01 * vsv


def measured(study, settings):
    (study / "boxtomo.yaml").write_text(CONFIG + settings)
    status = api.run(study, iterations=0)
    with Path(status["folder"]).with_name("000").joinpath("wavepackets.csv").open() as stream:
        return status["iterations"][0], list(csv.DictReader(stream))


def test_exclusions_need_no_new_simulation_and_reversals_are_noticed(finished, tmp_path):
    study = restarted(finished, tmp_path, keep=("modes", "records", "mirrors", "models"))
    before, (whole, rows) = stamps(study), measured(study, "")
    one = next(row for row in rows if (row["event"], row["station"], row["accepted"]) == ("west", "XX.S5", "1"))
    packet = {"event": "west", "station": "XX.S5", "component": one["component"], "time_s": float(one["start_s"]) + 1}
    fewer, rows = measured(study, "exclude: " + json.dumps({"events": ODD, "stations": "*.S[12]", "packets": [packet]}))
    for row in rows:
        chosen = all(row[key] == one[key] for key in ("event", "station", "component", "start_s"))
        assert row["reason"].startswith("excluded") == (chosen or row["event"] == ODD or row["station"][-1] in "12")
    assert 0 < fewer["wavepackets"] < whole["wavepackets"] and ODD not in fewer["events"] and stamps(study) == before

    with pytest.raises(api.InputError, match=r"exclude.stations names XX.S55.*Did you mean XX.S5\?"):
        measured(study, "exclude: {stations: XX.S55}")
    turned, _ = measured(study, "measurement: {reversed: 'XX.S7.*Z'}")
    assert (whole["seem_reversed"], turned["seem_reversed"]) == ([], ["XX.S7 Z"])
    assert "reversed polarity" in command("status", study).stdout


def test_a_station_at_the_epicentre_has_only_rejected_packets(study):
    opened = OpenStudy(study)
    run, near = opened.run_of("west"), [Station("XX.AT", 11, -9.5), Station("XX.NEAR", 11, -5)]
    motion = BandAcceleration(opened.domain.band_modes, run.event, opened.domain.band).seismograms(
        near, measurement_sampling(opened, run).times
    )
    assert {packet.problem.split(":")[0] for packet in picked(opened, run, near, motion)} == {"too near"}
