"""The rules of ASDF 1.0.3 (Krischer et al. 2016) that `asdf-validate` checks."""

import io
import re

import h5py
import obspy
import pyasdf
from obspy.io.quakeml.core import _validate as is_quakeml
from obspy.io.stationxml.core import validate_stationxml

TIME = r"((?:18|19|20|21)\d\d-\d\d-\d\dT\d\d:\d\d:\d\d)(?:\.\d{9})?"
TRACE = re.compile(rf"([A-Z0-9]{{1,2}}\.[A-Z0-9]{{1,5}})\.[A-Z0-9]{{0,2}}\.[A-Z0-9]{{3}}__{TIME}__{TIME}__\w+")


def is_fixed_ascii(attributes, name):
    kind = attributes.get_id(name).get_type()
    return not kind.is_variable_str() and kind.get_cset() == h5py.h5t.CSET_ASCII and attributes[name].shape == ()


def document(dataset):
    assert dataset.ndim == 1 and dataset.dtype.str[1:] in ("i1", "u1")
    return io.BytesIO(dataset[()].tobytes())


def assert_valid_trace(station, name, trace):
    named, start, end = TRACE.fullmatch(name).groups()
    assert named == station and trace.ndim == 1 and trace.dtype.str[1:] in ("i2", "i4", "i8", "f4", "f8")
    assert set(trace.attrs) - {"labels"} == {"starttime", "sampling_rate", "event_id"}
    assert is_fixed_ascii(trace.attrs, "event_id") and isinstance(trace.attrs.get("labels", ""), str)
    first, rate = trace.attrs["starttime"], trace.attrs["sampling_rate"]
    assert (first.dtype.str[1:], rate.dtype.str[1:]) == ("i8", "f8")
    assert abs(obspy.UTCDateTime(start).timestamp - first / 1e9) <= 1
    assert abs(obspy.UTCDateTime(end).timestamp - first / 1e9 - (trace.size - 1) / rate) <= 1


def assert_valid(path):
    """Returns the traces, as plain pyasdf reads them."""
    with h5py.File(path) as file:
        assert dict(file.attrs) == {"file_format": b"ASDF", "file_format_version": b"1.0.3"}
        assert all(is_fixed_ascii(file.attrs, name) for name in file.attrs)
        assert set(file) == {"QuakeML", "Waveforms", "AuxiliaryData", "Provenance"}
        assert is_quakeml(document(file["QuakeML"]))
        for kind, group in file["AuxiliaryData"].items():
            assert all(re.fullmatch(r"\w+", name, re.A) for name in (kind, *group))
        for station, group in file["Waveforms"].items():
            for name, item in group.items():
                if name == "StationXML":
                    assert validate_stationxml(document(item))[0]
                else:
                    assert_valid_trace(station, name, item)
    with pyasdf.ASDFDataSet(str(path), mode="r", mpi=False) as dataset:
        (event,) = dataset.events
        assert dataset.auxiliary_data.Boxtomo.about.parameters["format_version"] == 1
        traces = [
            trace for station in dataset.waveforms for tag in station.get_waveform_tags() for trace in station[tag]
        ]
        assert all(trace.stats.asdf.event_ids == [event.resource_id] for trace in traces)
        return traces
