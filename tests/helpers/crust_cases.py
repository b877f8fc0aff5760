"""Layered Earths, and their waves by methods that share nothing with boxtomo's."""

import csv
from functools import cache

import numpy as np
import obspy
from obspy.io.sac import SACTrace
from scipy import linalg

from boxtomo.data.phases import first_arrivals
from boxtomo.earth import geometry

# Thickness (km), and Vp and Vs (km/s) at the top and the bottom. The inversion can make none of these.
BASIN = (1.5, 2.0, 0.7, 3.0, 1.4), (3.5, 3.2, 1.5, 4.6, 2.4), (11, 5.9, 3.35, 6.2, 3.55), (15, 6.5, 3.7, 6.9, 3.9)
GRADED_BASIN = (4, 1.8, 0.9, 4.6, 2.3), (12, 5.9, 3.35, 6.2, 3.55), (17, 6.5, 3.7, 6.9, 3.9)
BEDROCK = (0.1, 2.8, 1.4, 3.4, 1.8), (17.9, 5.8, 3.35, 6.3, 3.6), (22, 6.5, 3.7, 7.0, 3.95)
MANTLE = (40, 8.1, 4.55, 8.0, 4.45), (90, 8.0, 4.4, 8.0, 4.42)


def column_of(crust, thickest_km=(0.25, 2.0, 15.0)):
    """[layer, thickness | Vp | Vs | density] in SI, with Gardner's densities."""
    rows = []
    for thickness, *speeds in (*crust, *MANTLE):
        count = int(np.ceil(thickness / thickest_km[int(speeds[1] > 3) + int(speeds[1] > 4.2)]))
        for share in (np.arange(count) + 0.5) / count:
            vp, vs = (1 - share) * np.array(speeds[:2]) + share * np.array(speeds[2:])
            rows.append([thickness / count, vp, vs, 3.35 if vs > 4.2 else 1.74 * vp**0.25])
    return 1e3 * np.array(rows)


def rayleigh_by_elements(column, period, guess):
    """Phase velocity and Z/H: the lowest eigenvalue of quadratic finite elements, with the wavenumber iterated."""
    frequency, velocity, pieces = 2 * np.pi / period, guess, []
    bottoms = np.minimum(np.r_[np.cumsum(column[:-1, 0]), np.inf], 4 * guess * period)
    for thickness, (_, vp, vs, density) in zip(np.diff(np.unique(bottoms), prepend=0), column, strict=False):
        count = int(np.ceil(thickness / (min(vs, guess) * period / 10)))
        pieces += [(thickness / count, density * (vp**2 - 2 * vs**2), density * vs**2, density)] * count
    x, weights = np.polynomial.legendre.leggauss(3)
    shapes, slopes = np.array([x * (x - 1) / 2, 1 - x**2, x * (x + 1) / 2]), np.array([x - 0.5, -2 * x, x + 0.5])
    forms = np.zeros((4, *[4 * len(pieces) + 2] * 2))
    for number, (h, lame, shear, density) in enumerate(pieces):
        mass, mixed, stiff = (
            a * weights @ b.T for a, b in ((shapes * h / 2, shapes), (shapes, slopes), (slopes * 2 / h, slopes))
        )
        coupling = np.kron(lame * mixed - shear * mixed.T, [[0, 1], [0, 0]])
        blocks = np.kron(stiff, np.diag([shear, lame + 2 * shear])), coupling + coupling.T
        blocks += np.kron(mass, np.diag([lame + 2 * shear, shear])), density * np.kron(mass, np.eye(2))
        forms[:, 4 * number : 4 * number + 6, 4 * number : 4 * number + 6] += blocks
    forms, k = forms[:, :-2, :-2], frequency / velocity
    for _ in range(30):
        (value,), shape = linalg.eigh(forms[0] + k * forms[1] + k * k * forms[2], forms[3], subset_by_index=(0, 0))
        change = (
            (frequency - np.sqrt(value))
            * 2
            * np.sqrt(value)
            / (shape[:, 0] @ (forms[1] + 2 * k * forms[2]) @ shape[:, 0])
        )
        k += np.clip(change, -0.2 * k, 0.2 * k)
        if abs(change) < 1e-6 * k:
            break
    return frequency / k, abs(shape[1, 0] / shape[0, 0])


def p_wave_by_exponentials(column, slowness, frequencies):
    """[up | radial, frequency] with NumPy's sign, by the eigenvectors of each layer's equations of motion."""

    def system(vp, vs, density):
        shear, modulus, p = density * vs**2, density * vp**2, slowness
        lame = modulus - 2 * shear
        scale = np.array([1, 1, 1e7, 1e7])
        matrix = [
            [0, -p, 1 / shear, 0],
            [-p * lame / modulus, 0, 0, 1 / modulus],
            [density - p * p * (modulus - lame**2 / modulus), 0, 0, -p * lame / modulus],
            [0, density, -p, 0],
        ]
        values, vectors = np.linalg.eig(matrix * scale / scale[:, None])
        return np.sort(values), vectors[:, np.argsort(values)]  # S up, P up, P down, S down

    field, delay = np.tile(np.eye(4, 2, dtype=complex), (len(frequencies), 1, 1)), 0.0
    for thickness, *rock in column[:-1]:
        values, vectors = system(*rock)
        turns = np.exp(-2j * np.pi * thickness * np.outer(frequencies, values))
        field, delay = vectors @ (turns[..., None] * (np.linalg.inv(vectors) @ field)), delay + thickness * values[2]
    vectors = system(*column[-1, 1:])[1]
    vectors /= np.linalg.norm(vectors[:2], axis=0) * np.sign(vectors[0])
    radial, down = np.linalg.solve((np.linalg.inv(vectors) @ field)[:, :2], [0, 1]).T
    return np.array([-down, radial]) * np.exp(2j * np.pi * frequencies * delay)


def write_sac(folder, station, place, event, start, step, traces):
    """`event` is its time, latitude, longitude and depth (km); `traces` are by channel, with azimuth and cmpinc."""
    folder.mkdir(exist_ok=True, parents=True)
    time, *where = event
    for channel, (samples, azimuth, incidence) in traces.items():
        sac = SACTrace(data=samples.astype("f4"), delta=step, knetwk="XX", kstnm=station, kcmpnm=channel)
        sac.reftime, sac.lcalda = obspy.UTCDateTime(time), False
        sac.b, sac.o, sac.cmpaz, sac.cmpinc = start, 0.0, azimuth, incidence
        (sac.stla, sac.stlo), (sac.evla, sac.evlo, sac.evdp) = place, where
        sac.write(str(folder / f"{time:.0f}.{station}.{channel}.sac"))


def place_at(place, distance_deg, azimuth_deg):
    up, north, east = geometry.local_frame(*place)
    arc, azimuth = np.radians([distance_deg, azimuth_deg])
    point = np.cos(arc) * up + np.sin(arc) * (np.cos(azimuth) * north + np.sin(azimuth) * east)
    return tuple(map(float, geometry.to_geographic(point)))


def coloured_noise(random, shape, step, corners=(0.03, 0.5)):
    frequencies = np.fft.rfftfreq(shape[-1], step)
    gain = frequencies / np.hypot(frequencies, corners[0]) / (1 + (frequencies / corners[1]) ** 2)
    noise = np.fft.irfft(np.fft.rfft(random.normal(size=shape)) * gain, shape[-1])
    return noise / noise.std()


def write_p_records(folder, station, place, column, events, noise, seed=0):
    """Teleseisms of a few pulses each, on horizontals that point 20 degrees off. `noise` is relative to the peak."""
    random, step, count = np.random.default_rng(seed), 0.1, 4096
    frequencies = np.fft.rfftfreq(count, step)
    for number in range(events):
        distance, azimuth = random.uniform(35, 85), random.uniform(0, 360)
        arrival = first_arrivals("P", 30e3, np.radians(distance))
        delays, sizes = (
            60 + random.uniform(-1, 2) + np.array([0, *random.uniform(1, 9, 3)]),
            [1, *random.normal(0, 0.25, 3)],
        )
        source = np.exp(-2j * np.pi * np.outer(frequencies, delays)) @ sizes * random.choice([-1, 1])
        source *= np.exp(-((frequencies / random.uniform(0.5, 1.0)) ** 2))
        up, radial = np.fft.irfft(p_wave_by_exponentials(column, float(arrival.slownesses), frequencies) * source)[
            :, :1600
        ]
        away = np.radians(azimuth + 180 - 20)
        motion = np.array([up, radial * np.cos(away), radial * np.sin(away)]) / np.abs(up).max()
        motion += noise * coloured_noise(random, motion.shape, step)
        traces = {"BHZ": (motion[0], 0, 0), "BH1": (motion[1], 20, 90), "BH2": (motion[2], 110, 90)}
        event = 1.3e9 + 1e5 * number + 1e7 * seed, *place_at(place, distance, azimuth), 30.0
        write_sac(folder, station, place, event, float(arrival.times) - 60, step, traces)


PHASE_PERIODS, ZH_PERIODS = (8, 10, 12, 14, 16, 18, 20, 22, 25, 28, 32, 36, 40), (8, 10, 12, 14, 16, 18, 20, 22, 25)


@cache
def curves_of(crust):
    """Phase velocity and Z/H by period. The layers are flattened shells."""
    column = column_of(crust)
    stretch = 6371e3 / (6371e3 - np.cumsum(column[:, 0]) + column[:, 0] / 2)
    column = column * stretch[:, None] ** np.array([1, 1, 1, -2.275])
    return {period: rayleigh_by_elements(column, period, 2400 + 35 * period) for period in PHASE_PERIODS}


def write_station_data(folder, stations, seed=0, events=20):
    """`stations` are each a place and a crust, by name. Phase velocities get 0.7% of noise, Z/H ratios 3%, and each
    record 5% of its peak. The table of Mohos is 3 km off."""
    random, phase, zh, moho = np.random.default_rng(seed), [], [], []
    for number, (name, (place, crust)) in enumerate(stations.items()):
        write_p_records(folder / "records", name, place, column_of(crust), events, 0.05, 10 * seed + number)
        start = f"XX.{name},{place[0]},{place[1]}"
        for period, (velocity, ratio) in curves_of(crust).items():
            phase.append(f"{start},{period},{velocity / 1e3 * random.normal(1, 0.007):.4f},{0.007e-3 * velocity:.4f}")
            if period in ZH_PERIODS:
                zh.append(f"{start},{period},{ratio * random.normal(1, 0.03):.4f},{0.03 * ratio:.4f}")
        moho.append(f"{start},{sum(layer[0] for layer in crust) + 3 * (-1) ** seed}")
    headings = "period_s,velocity_km_s,error_km_s", "period_s,zh,error", "thickness_km"
    for name, heading, rows in zip(("phase", "zh", "moho"), headings, (phase, zh, moho), strict=True):
        (folder / f"{name}.csv").write_text("\n".join([f"station,latitude,longitude,{heading}", *rows, ""]))
    return [word for name in ("phase", "zh", "moho") for word in (f"--{name}", folder / f"{name}.csv")]


def read_rows(path):
    """Numbers become floats, and empty cells None."""

    def value(cell):
        try:
            return float(cell)
        except ValueError:
            return cell or None

    with path.open(encoding="utf-8") as stream:
        return [{name: value(cell) for name, cell in row.items()} for row in csv.DictReader(stream)]
