"""Continuous records of plane waves from all around, with a known dispersion."""

import numpy as np
import obspy

from helpers.surface_cases import on_paths

START = obspy.UTCDateTime(2021, 3, 1)
_WAVES = 48  # new ones every three hours


def true_velocity(period):
    return 3.05 + 0.95 * np.tanh((period / 24) ** 1.5)


def write_day(folder, places, day, noise=0.5, step=1.0, kind="SAC"):
    """`places` are [station, latitude | longitude]. One file per station."""
    random, count = np.random.default_rng(day), round(10800 / step)
    *_, azimuths, lengths = on_paths(np.hstack([np.tile(places.mean(axis=0) + 1e-3, (len(places), 1)), places]), 1000)
    frequencies = np.fft.rfftfreq(count, step)[1:2800]
    wavenumbers, blocks = (2 * np.pi * frequencies / true_velocity(1 / frequencies)).astype(np.float32), []
    for _ in range(8):
        turns = 2 * np.pi * (np.arange(_WAVES) + random.uniform()) / _WAVES
        ahead = (lengths[:, None] * np.cos(azimuths[:, :1] - turns)).astype(np.float32)
        phases = (
            random.uniform(0, 2 * np.pi, (_WAVES, frequencies.size)).astype(np.float32) - ahead[..., None] * wavenumbers
        )
        spectra = (np.cos(phases).sum(axis=1) + 1j * np.sin(phases).sum(axis=1)) / np.sqrt(_WAVES)
        spectra += noise * (random.normal(size=spectra.shape) + 1j * random.normal(size=spectra.shape))
        blocks.append(np.fft.irfft(np.pad(spectra, [(0, 0), (1, 0)]), count))
    folder.mkdir(parents=True, exist_ok=True)
    for number, (samples, (latitude, longitude)) in enumerate(zip(np.hstack(blocks), places, strict=True)):
        header = {
            "network": "XX",
            "station": f"S{number:02d}",
            "channel": "LHZ",
            "delta": step,
            "starttime": START + 86400 * day,
        }
        trace = obspy.Trace(
            (1e-5 * samples).astype(np.float32), header | {"sac": {"stla": latitude, "stlo": longitude}}
        )
        trace.write(str(folder / f"S{number:02d}.{day}.{kind.lower()}"), kind)
    return folder
