"""ASDF files: one event each, one writer, and a format version."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import obspy
import pyasdf

from boxtomo.data.band import Band, Sampling
from boxtomo.data.event_files import to_obspy
from boxtomo.data.events import Event
from boxtomo.data.records import Record
from boxtomo.data.station_files import to_inventory
from boxtomo.data.stations import Station
from boxtomo.support.errors import DamagedFileError, InputError
from boxtomo.support.files import FORMAT_VERSION, check_version, replacing

_GROUP = "Boxtomo"
_REMEDY = "Replace or delete it."
_BYTES_PER_FILE, _BYTES_PER_ITEM = 200_000, 6000  # at most, beside the samples


@contextmanager
def _writing(path: Path, event: Event, about: dict[str, Any], size: int) -> Iterator[pyasdf.ASDFDataSet]:
    """HDF5 may crash on a disk that fills, so room for `size` bytes is made sure of first."""
    text = np.frombuffer(json.dumps(about).encode(), np.uint8)  # as an array, since attributes hold 64 kB at most
    with (
        replacing(path, size + text.size + _BYTES_PER_FILE) as temporary,
        pyasdf.ASDFDataSet(str(temporary), mode="w", mpi=False, compression=None) as dataset,
    ):
        dataset.add_quakeml(to_obspy(event))
        dataset.add_auxiliary_data(text, _GROUP, "about", {"format_version": FORMAT_VERSION, "encoding": "JSON"})
        yield dataset


def _unreadable(path: Path, error: Exception, remedy: str = _REMEDY) -> InputError:
    problem = f"{path}: cannot be opened as ASDF ({error})."
    if "unable to lock" in str(error).lower():
        return InputError(f"{problem} Set HDF5_USE_FILE_LOCKING=FALSE.")
    if getattr(error, "errno", None) and path.exists():  # the system's fault, not the file's
        return InputError(f"{problem} Check its permissions and its disk.")
    return DamagedFileError(f"{problem} {remedy}")


def check_whole(path: Path, remedy: str = _REMEDY) -> None:
    """Quickly: HDF5 notes a file's length in its first block."""
    try:
        h5py.File(path, "r").close()
    except OSError as error:
        raise _unreadable(path, error, remedy) from error


def recorded_stations(path: Path, remedy: str) -> list[str]:
    """Without reading a record."""
    try:
        with h5py.File(path, "r") as file:
            return sorted(file["Waveforms"])
    except (OSError, KeyError) as error:
        raise _unreadable(path, error, remedy) from error


@contextmanager
def reading(path: Path) -> Iterator[tuple[pyasdf.ASDFDataSet, dict[str, Any]]]:
    """The data set, and what boxtomo noted in it, if it wrote it."""
    try:
        dataset = pyasdf.ASDFDataSet(str(path), mode="r", mpi=False)
    except Exception as error:  # HDF5 and pyasdf raise many kinds
        raise _unreadable(path, error) from error
    with dataset:
        about = {}
        if _GROUP in dataset.auxiliary_data.list():
            stored = dataset.auxiliary_data[_GROUP]["about"]
            check_version(path, int(stored.parameters["format_version"]))
            about = json.loads(stored.data[()].tobytes())
        yield dataset, about


def write_arrays(path: Path, event: Event, about: dict[str, Any], **arrays: np.ndarray) -> None:
    """For bulk data: one array is some fifty times faster than a trace per station."""
    with _writing(path, event, about, sum(array.nbytes for array in arrays.values())) as dataset:
        for name, array in arrays.items():
            dataset.add_auxiliary_data(array, _GROUP, name, {})


def read_array(path: Path, name: str) -> tuple[np.ndarray, dict[str, Any]]:
    with reading(path) as (dataset, about):
        return dataset.auxiliary_data[_GROUP][name].data[()], about


def read_about(path: Path) -> dict[str, Any]:
    with reading(path) as (_, about):
        return about


def write_records(
    path: Path, event: Event, records: Sequence[Record], inventories: Sequence[obspy.Inventory] = ()
) -> None:
    """Tags are the records' units."""
    size = sum(record.trace.data.nbytes for record in records) + _BYTES_PER_ITEM * (len(records) + len(inventories))
    with _writing(path, event, {"records": {record.key: record.notes for record in records}}, size) as dataset:
        event_id = to_obspy(event).resource_id
        for record in records:
            dataset.add_waveforms(record.trace, "raw_recording" if record.units == "counts" else record.units, event_id)
        for inventory in inventories:
            dataset.add_stationxml(inventory)


def records_in(dataset: pyasdf.ASDFDataSet, about: dict[str, Any]) -> list[Record]:
    """Of a station with several tags, the raw recording if there is one, or else the first tag."""
    records = []
    for station in dataset.waveforms:
        tags = station.get_waveform_tags()
        if "records" not in about:
            tags = ["raw_recording"] if "raw_recording" in tags else tags[:1]
        for trace in (trace for tag in tags for trace in station[tag]):
            notes = about.get("records", {}).get(Record(trace).key, {})
            notes |= {name: tuple(value) for name, value in notes.items() if isinstance(value, list)}
            records.append(Record(trace, **notes))
    return records


def read_records(path: Path) -> list[Record]:
    with reading(path) as (dataset, about):
        return records_in(dataset, about)


def write_seismograms(
    path: Path, event: Event, stations: Sequence[Station], displacement: np.ndarray, sampling: Sampling, band: Band
) -> None:
    """Band-passed synthetic displacement [station, ZNE, time], in m."""
    band_code = "M" if sampling.step < 1 else "L" if sampling.step < 10 else "V"
    channels = [f"{band_code}X{component}" for component in "ZNE"]
    timing = {"starttime": obspy.UTCDateTime(event.time) + sampling.start, "delta": sampling.step}
    records = []
    for station, components in zip(stations, displacement.astype(np.float32), strict=True):
        network, code = station.name.split(".")
        for channel, samples in zip(channels, components, strict=True):
            trace = obspy.Trace(samples, {"network": network, "station": code, "channel": channel, **timing})
            records.append(Record(trace, "displacement", band=band.periods))
    write_records(path, event, records, [to_inventory(station, channels) for station in stations])
