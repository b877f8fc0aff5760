"""Makes the receiver functions and the stacked P wave of one station after another."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby

import numpy as np
import obspy
from obspy.io.sac import SACTrace

from boxtomo.crust import p_coda
from boxtomo.crust.receiver_files import STACKED, p_wave_sac
from boxtomo.crust.receiver_functions import NEEDED, RECORD, Deconvolved, deconvolved, strays
from boxtomo.crust.settings import Deconvolution
from boxtomo.data.band import Sampling
from boxtomo.data.body_waves import Cut
from boxtomo.data.stations import Station
from boxtomo.ingest.finding import Notes
from boxtomo.ingest.teleseisms import Arrival, Teleseisms
from boxtomo.standalone.sac_folders import SacFolder
from boxtomo.support.files import file_stem
from boxtomo.support.progress import tracked

_LONGEST_PERIOD = 25.0  # s


@dataclass(frozen=True, eq=False)
class StationFunctions:
    """One station's accepted receiver functions, and its P waves that are fit to be stacked."""

    station: Station
    functions: list[tuple[Arrival, Deconvolved]]
    waves: list[p_coda.PWave]


def cut_for(settings: Deconvolution) -> Cut:
    """Return the window about the P wave, sampled so that the low-pass is under 1e-4 at the Nyquist frequency."""
    step = 1 / (10 * np.ceil(settings.gaussian / 5))
    return Cut((0.0, _LONGEST_PERIOD), Sampling.spanning(*RECORD, step), NEEDED)


def station_functions(
    records: Teleseisms, settings: Deconvolution, min_snr: float | None
) -> Iterator[StationFunctions]:
    """Deconvolve every P wave, and yield the results by station. If `min_snr` is None, nothing is rejected."""
    cut = cut_for(settings)
    motions = records.motions(tracked("Receiver functions", records.arrivals), cut)
    for name, of_station in groupby(motions, lambda pair: pair[0].station):
        functions = []
        waves = list[p_coda.PWave]()
        for arrival, motion in of_station:
            cos, sin = np.cos(arrival.back_azimuth), np.sin(arrival.back_azimuth)
            rotated = np.array([[1, 0, 0], [0, -cos, -sin], [0, sin, -cos]]) @ motion.samples
            function = deconvolved(rotated, cut.sampling, motion.recorded[0], settings)
            if min_snr is not None and (reason := function.rejection(min_snr)):
                records.left_out.append((arrival.subject, "", reason))
            else:
                functions.append((arrival, function))
            # Sediments that spoil a deconvolution do not spoil the stack.
            if function.snr >= p_coda.LEAST_SNR and function.upright:
                waves += filter(None, [p_coda.aligned(rotated, cut.sampling, arrival.slowness)])
        unlike = strays([function for _, function in functions]) & (min_snr is not None)
        reason = "its receiver function is unlike the station's others"
        records.left_out += [(functions[number][0].subject, "", reason) for number in np.flatnonzero(unlike)]
        if not waves:
            records.left_out.append((name, "stack", "has no P wave that is simple and loud enough to stack"))
        yield StationFunctions(records.stations[name], [functions[n] for n in np.flatnonzero(~unlike)], waves)


def _sac_files(made: StationFunctions, settings: Deconvolution) -> Iterator[tuple[str, SACTrace]]:
    """Yield the name and the content of each of a station's files."""
    codes = "RFQ" if settings.rotation == "psv" else "RFR", "RFT"
    for arrival, function in made.functions:
        origin = arrival.origin
        assert origin
        headers = {"reftime": obspy.UTCDateTime(round(arrival.time, 3)), "o": origin.time - arrival.time}
        headers |= {"kevnm": origin.name, "evla": origin.latitude, "evlo": origin.longitude, "evdp": origin.depth / 1e3}
        headers |= {"baz": np.degrees(arrival.back_azimuth), "gcarc": np.degrees(arrival.arc), "user3": function.snr}
        headers |= {"user1": settings.gaussian, "kuser1": "gwidth", "user5": np.degrees(function.incidence)}
        for samples, code in zip(function.samples, codes, strict=True):
            sac = p_wave_sac(made.station, samples, function.sampling, arrival.slowness, kcmpnm=code, **headers)
            yield f"{file_stem(origin.name)}.{code}.sac", sac
    if made.waves:
        stack = p_coda.stack_of(made.waves)
        for samples, code in zip(stack.motion, STACKED, strict=True):
            sac = p_wave_sac(made.station, samples, stack.sampling, stack.slowness, kcmpnm=code, user3=len(made.waves))
            yield f"{code}.sac", sac


def add_station(output: SacFolder, made: StationFunctions, settings: Deconvolution, left_out: Notes) -> None:
    """Put a station's traces into the output. They replace all its earlier files, unless there are no traces."""
    subfolder = file_stem(made.station.name)
    patterns = "*.RF[QRT].sac", "STACK[ZR].sac"
    earlier = [path for name in patterns for path in output.folder.glob(f"{subfolder}/{name}")] if output.folder else []
    files = dict(_sac_files(made, settings))
    for name, sac in files.items():
        output.add(f"{subfolder}/{name}", sac)
    if earlier and not files:
        left_out.append((made.station.name, "kept", "gives nothing now, and keeps its earlier files"))
    for path in earlier:
        if files and path.name not in files:
            path.unlink()
