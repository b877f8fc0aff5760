"""Time and memory of taking in one event of many three-component stations, and of processing its records.

Each channel is a SAC or miniSEED file of three hours, and each station has a StationXML file with gains of its own.
"""

import argparse
import io
import re
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import obspy
from timing import Cost, machine, timed_command, timed_process

from boxtomo.data import asdf
from boxtomo.data.band import Sampling
from boxtomo.data.event_files import to_obspy
from boxtomo.data.events import Event
from boxtomo.data.stations import Station, to_path_components
from boxtomo.modes.in_band import BandAcceleration
from boxtomo.workflow.study import OpenStudy
from boxtomo.workflow.task_table import in_process
from boxtomo.workflow.terms.observations import observation_paths, observe

from helpers.media import TENSOR
from helpers.studies import make_study

EVENT = Event("distant", 1.3e9, 45, 150, 30e3, tuple(30 * np.array(TENSOR)), 5.0)
CONFIG = "box: {latitude: 40, longitude: -105, width_deg: 30, height_deg: 30}\n"


def station_template() -> tuple[str, obspy.core.inventory.Response]:
    """Of ObsPy's example station, a broadband seismometer with its digital filters."""
    inventory = obspy.read_inventory().select(station="RJOB", time=obspy.UTCDateTime(2010, 1, 1))
    inventory.write(text := io.BytesIO(), "STATIONXML")
    return text.getvalue().decode().replace('"EH', '"LH'), inventory[0][0][0].response


def write_downloads(study: OpenStudy, folder: Path, count: int, rate: float, kind: str) -> None:
    """Mode sums through the instrument, with noise."""
    random, (template, response) = np.random.default_rng(0), station_template()
    places = np.array([40, -105]) + random.uniform(-12, 12, (count, 2)).round(4)
    coarse, fine = Sampling.spanning(0, 6000, 8.0), Sampling.spanning(-1000, 9800, 1 / rate)
    waves = BandAcceleration(study.domain.band_modes, EVENT, study.domain.band)
    folder.mkdir()
    obspy.Catalog([to_obspy(EVENT)]).write(folder / "event.xml", "QUAKEML")

    def instrument(frequency: np.ndarray) -> np.ndarray:
        return response.get_evalresp_response_for_frequencies(frequency, "ACC")

    for first in range(0, count, 50):
        stations = [Station(f"BW.S{first + n}", *place) for n, place in enumerate(places[first : first + 50].tolist())]
        turn = to_path_components(EVENT.point, stations).mT
        records = study.domain.band.filter(turn @ waves.seismograms(stations, coarse.times), coarse, fine, instrument)
        for station, motion in zip(stations, records, strict=True):
            code, gain = station.name[3:], random.uniform(0.9, 1.1)
            text = template.replace("RJOB", code).replace("<Value>1500.0<", f"<Value>{1500 * gain}<")
            text = re.sub(r"(<Latitude[^>]*>)[^<]*", rf"\g<1>{station.latitude}", text)
            (folder / f"{code}.xml").write_text(re.sub(r"(<Longitude[^>]*>)[^<]*", rf"\g<1>{station.longitude}", text))
            header = {"network": "BW", "station": code, "starttime": EVENT.time + fine.start, "delta": fine.step}
            for component, samples in zip("ZNE", gain * motion + 20 * random.normal(size=motion.shape), strict=True):
                trace = obspy.Trace(samples.astype(np.int32), header | {"channel": f"LH{component}"})
                trace.write(str(folder / f"{code}.{component}"), kind)


def process(folder: Path) -> None:
    """The first stage of `run`: responses, rotation, the band-pass, and the picking of wavepackets."""
    study = OpenStudy(folder)
    (observed,) = observe(study, in_process(study))
    whole = np.isfinite(asdf.read_array(observation_paths(study, observed.run)[0], "acceleration")[0]).any(axis=-1)
    usable = sum(not packet.problem for packet in observed.packets)
    print(f"  {whole.sum()} components, {usable} usable packets, {len(observed.problems)} problems", file=sys.stderr)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stations", type=int, nargs="+", default=[300, 3000])
    parser.add_argument("--rate", type=float, default=1.0, help="samples per second")
    parser.add_argument("--format", choices=("SAC", "MSEED"), default="SAC")
    parser.add_argument("--process", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.process:
        return process(options.process)
    print(machine())
    with tempfile.TemporaryDirectory() as name:
        first = OpenStudy(make_study(Path(name, "modes"), CONFIG))
        for count in options.stations:
            study, downloads = make_study(Path(name, str(count)), CONFIG), Path(name, f"downloads {count}")
            write_downloads(first, downloads, count, options.rate, options.format)
            shutil.copytree(first.folder / "cache", study / "cache")  # the modes are computed once for all events
            costs: dict[str, Cost] = {"add": timed_command("add", study, downloads)}
            costs["process"] = timed_process(__file__, "--process", study)
            for part, cost in costs.items():
                print(
                    f"{count} stations, {part}: {cost.wall:.1f} s, {cost.cpu:.1f} s of CPU, {cost.memory / 1e9:.2f} GB"
                )


if __name__ == "__main__":
    main()
