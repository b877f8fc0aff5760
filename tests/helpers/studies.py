"""Helpers for tests that go through the command line."""

import numpy as np
import obspy
import pyasdf
from click.testing import CliRunner

from boxtomo.cli.main import main
from boxtomo.data.band import Sampling
from boxtomo.data.event_files import to_obspy

from helpers.mineos import BAND, error_percent, folded


def command(*words, status=0):
    result = CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def make_study(folder, config, events=(), stations=()):
    folder.mkdir(exist_ok=True)
    (folder / "boxtomo.yaml").write_text(config)
    if events:
        obspy.Catalog([to_obspy(event) for event in events]).write(str(folder / "events.xml"), "QUAKEML")
        rows = [" ".join([*s.name.split(".")[::-1], f"{s.latitude} {s.longitude} 0 {s.burial}\n"]) for s in stations]
        (folder / "STATIONS").write_text("".join(rows))
        command("add", folder, folder / "events.xml", folder / "STATIONS")
    return folder


def read_seismograms(path, stations):
    """The streams in Z, N, E order and the centroid time, as any ASDF reader gets them."""
    with pyasdf.ASDFDataSet(str(path), mode="r", mpi=False) as dataset:
        streams = [dataset.waveforms[station.name].displacement for station in stations]
        return [[stream.select(component=c)[0] for c in "ZNE"] for stream in streams], dataset.events[0].origins[0].time


def mineos_errors(path, case, key, duration):
    """Of the acceleration in a file of `simulate`, in per cent, for Z, N and E."""
    streams, centroid = read_seismograms(path, case.stations)
    stats, motion = streams[0][0].stats, np.array([[trace.data for trace in stream] for stream in streams], float)
    curvature = np.apply_along_axis(np.convolve, -1, motion, np.array([-1, 16, -30, 16, -1]) / 12, "valid")
    sampling = Sampling(stats.starttime - centroid + 2 * stats.delta, stats.delta, curvature.shape[-1])
    times, found = folded(curvature / stats.delta**2, sampling)
    return error_percent(found[..., times <= duration], case.acceleration(key, BAND, times[times <= duration]))
