"""Paths through known maps, worked out apart from boxtomo's own geometry."""

import gzip

import netCDF4
import numpy as np
from scipy.interpolate import RegularGridInterpolator

HEADING = "lat1,lon1,lat2,lon2,period_s,velocity_km_s"
_SQUASH = (1 - 1 / 298.257223563) ** 2


def on_paths(places, samples=120):
    """Geographic latitudes, longitudes and azimuths [path, sample] by spherical trigonometry, and lengths in km."""
    lat1, lon1, lat2, lon2 = np.radians(places).T[..., None]
    lat1, lat2 = (np.arctan(_SQUASH * np.tan(own)) for own in (lat1, lat2))
    east = np.cos(lat2) * np.sin(lon2 - lon1)
    north = np.cos(lat1) * np.sin(lat2) - np.sin(lat1) * np.cos(lat2) * np.cos(lon2 - lon1)
    arc = np.arctan2(
        np.hypot(east, north), np.sin(lat1) * np.sin(lat2) + np.cos(lat1) * np.cos(lat2) * np.cos(lon2 - lon1)
    )
    start, gone = np.arctan2(east, north), arc * (np.arange(samples) + 0.5) / samples
    latitude = np.arcsin(np.sin(lat1) * np.cos(gone) + np.cos(lat1) * np.sin(gone) * np.cos(start))
    longitude = lon1 + np.arctan2(
        np.sin(start) * np.sin(gone) * np.cos(lat1), np.cos(gone) - np.sin(lat1) * np.sin(latitude)
    )
    azimuth = np.arctan2(
        np.sin(start) * np.cos(lat1), np.cos(lat1) * np.cos(gone) * np.cos(start) - np.sin(lat1) * np.sin(gone)
    )
    return np.degrees(np.arctan(np.tan(latitude) / _SQUASH)), np.degrees(longitude), azimuth, 6371 * arc[:, 0]


def path_velocities(places, velocity):
    """`velocity` takes latitude, longitude and azimuth (radians)."""
    return 1 / np.mean(1 / velocity(*on_paths(places)[:3]), axis=1)


def all_pairs(stations):
    return np.hstack([stations[own] for own in np.triu_indices(len(stations), 1)])


def write_table(path, places, period, velocities, wave=None):
    rows = np.column_stack([places, np.broadcast_to(period, len(places)), velocities])
    np.savetxt(
        path,
        rows,
        ",".join(["%.6f"] * 6) + (f",{wave}" if wave else ""),
        header=HEADING + ",wave" * bool(wave),
        comments="",
    )
    return path


def read_grids(path):
    with netCDF4.Dataset(path) as file:
        return {name: np.ma.filled(own[:].astype(float), np.nan) for name, own in file.variables.items()}


def sampled(grids, values, latitude, longitude):
    return RegularGridInterpolator((grids["latitude"], grids["longitude"]), values, bounds_error=False)(
        (latitude, longitude)
    )


def axis_errors(found, true):
    return np.abs((found - true + 90) % 180 - 90)


def atlantic_paths(count, random):
    """As Silveira and Stutzmann's: from the ridge and the margins to 27 stations around and in the ocean."""
    latitudes = random.uniform(-58, 60, 90)
    ridge = np.interp(latitudes, [-58, -50, -2, 1, 10, 22, 40, 60], [-6, -8, -13, -27, -41, -45, -30, -30])
    margins = np.array(
        [(-33, -71), (-20, -69), (-6, -77), (10, -84), (18, -66), (-58, -26), (36, 2), (38, 22), (-6, 30)]
    )
    events = np.vstack([np.column_stack([latitudes, ridge]), margins.repeat(8, axis=0) + random.normal(0, 2, (72, 2))])
    stations = np.array([
        (42, -72), (55, -67), (38, -90), (32, -65), (18, -66), (5, -53), (-16, -48), (-23, -47), (-6, -36), (-41, -71),
        (-52, -58), (-54, -36), (-8, -14), (-16, -6), (-37, -12), (16, -23), (38, -25), (28, -16), (65, -21), (55, -3),
        (45, 5), (40, -4), (23, 6), (14, -17), (7, -5), (4, 18), (-32, 21),
    ])  # fmt: skip
    places = np.hstack([events.repeat(len(stations), axis=0), np.tile(stations, (len(events), 1))])
    lengths = on_paths(places, 2)[3]
    return random.permutation(places[(lengths > 2000) & (lengths < 11000)])[:count]


def margin_array(random):
    """As Russell and Gaherty's: 28 stations over 400 by 400 km, most of them in the west."""
    west, east = random.uniform([33, -75.2], [36.6, -72.6], (20, 2)), random.uniform([33.2, -72.6], [36, -70.6], (8, 2))
    places = all_pairs(np.vstack([west, east]))
    return places[on_paths(places, 2)[3] > 70]


def published_table(path, *sources):
    """From the files of DSurfTomo in the shared data."""
    rows = []
    for source in sources:
        for line in gzip.decompress(source.read_bytes()).decode().splitlines():
            if line.startswith("#"):
                *start, index, wave, _ = line[1:].split()
            elif line.strip():
                *end, velocity = line.split()
                rows.append(
                    ",".join([*start, *end, str(int(index) + 4), velocity, ("love", "rayleigh")[int(wave) - 1]])
                )
    path.write_text("\n".join([HEADING + ",wave", *rows]))
    return path
