"""A layer on a half-space, solved from its boundary conditions alone, and three-component noise of its plane waves."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import obspy
from obspy.io.sac import SACTrace
from scipy import interpolate, optimize, special

from helpers.noise_cases import START
from helpers.surface_cases import on_paths


def _plane_waves(rock, k, omega):
    """The vertical wavenumbers, and [ux, uz, shear stress, normal stress] of P and S waves exp(ikx + nu z), z down."""
    vp, vs, density = rock
    p, s = (np.sqrt(k**2 - (omega / speed) ** 2 + 0j) for speed in (vp, vs))
    mu, g = density * vs**2, 2 * k**2 - (omega / vs) ** 2
    of_p = [[1j * k, nu, 2j * mu * k * nu, mu * g] for nu in (-p, p)]
    of_s = [[-nu, 1j * k, -mu * g, 2j * mu * k * nu] for nu in (-s, s)]
    return np.array([-p, -s, p, s]), np.transpose([of_p[0], of_s[0], of_p[1], of_s[1]])


@dataclass(frozen=True)
class OneLayer:
    """Vp and Vs in km/s and density, and the thickness in km."""

    layer: tuple
    below: tuple
    thickness: float

    def _conditions(self, speed, omega):
        """A free surface and a welded base, and the motion at the surface, for six waves."""
        (nu, waves), (_, deep) = (_plane_waves(rock, omega / speed, omega) for rock in (self.layer, self.below))
        top, base = (waves * np.exp(nu * (z - self.thickness * np.array([0, 0, 1, 1]))) for z in (0, self.thickness))
        matrix = np.block([[top[2:], np.zeros((2, 2))], [base, -deep[:, :2]]])
        # This factor makes the determinant real, and rids it of the zeros at the layer's own velocities.
        return matrix, top[:2], np.exp(1j * self.thickness * nu[2:].imag.sum()) / nu[2:].prod()

    def mode(self, frequency):
        """The phase velocity and H/Z of the slowest Rayleigh wave. H/Z is positive if the motion is retrograde."""
        omega = 2 * np.pi * frequency

        def secular(speed):
            matrix, _, factor = self._conditions(speed, omega)
            return (np.linalg.det(matrix) * factor).real

        speeds = np.linspace(0.851 * self.layer[1], 0.9999 * self.below[1], 30)
        first = next(n for n, speed in enumerate(speeds) if secular(speed) * secular(speeds[0]) < 0)
        speed = optimize.brentq(secular, speeds[first - 1], speeds[first], xtol=1e-12)
        matrix, top, _ = self._conditions(speed, omega)
        forward, down = top @ np.linalg.svd(matrix)[2][-1, :4].conj()
        return speed, (forward / down).imag

    @cached_property
    def _curves(self):
        frequencies = np.geomspace(0.002, 0.3, 120)
        return interpolate.CubicSpline(frequencies, [self.mode(own) for own in frequencies])

    def phase(self, frequency):
        return self._curves(frequency)[..., 0]

    def group(self, frequency):
        return self.phase(frequency) / (1 - frequency * self._curves(frequency, 1)[..., 0] / self.phase(frequency))

    def hz(self, frequency):
        return self._curves(frequency)[..., 1]

    def love(self, frequency):
        """Its phase velocity, near enough for waves that are only to be in the way."""
        return 1.13 * self.phase(1.15 * frequency)


class HalfSpace(OneLayer):
    """Poisson's solid, in closed form."""

    def __init__(self, vs):
        super().__init__(*[(np.sqrt(3) * vs, vs, 2.7)] * 2, 10.0)

    def mode(self, frequency):
        square = 2 - 2 / np.sqrt(3)
        return self.layer[1] * np.sqrt(square), 2 * np.sqrt(1 - square) / (2 - square)


MODELS = {
    "half-space": HalfSpace(3.5),
    "crust": OneLayer((6.1, 3.5, 2.75), (8.0, 4.5, 3.3), 35.0),
    "basin": OneLayer((3.6, 1.9, 2.3), (6.6, 3.8, 2.9), 7.0),
}


def exact_tensor(model, distance_km, frequencies, love=1.0):
    """[Z | R | T, Z | R | T, frequency], summed over plane waves from all around. `love` is their power over that of
    the Rayleigh waves' horizontals."""
    turns = np.pi * (np.arange(count := 40 + int(6 * distance_km * frequencies.max())) + 0.5) / count * 2
    cosine, sine, hz = np.cos(turns)[:, None], np.sin(turns)[:, None], model.hz(frequencies)
    waves = (
        (model.phase, np.array([1 + 0 * cosine * hz, 1j * hz * cosine, 1j * hz * sine])),
        (model.love, np.sqrt(love) * hz * np.array([0 * sine, -sine, cosine])),
    )
    return (
        sum(
            np.einsum(
                "itf,jtf->ijf",
                motion.conj(),
                motion * np.exp(-2j * np.pi * frequencies * distance_km * cosine / speed(frequencies)),
            )
            for speed, motion in waves
        )
        / count
    )


def write_correlation(path, model, places, step=1.0, longest=1500.0, sides=(1, 1), noise=0.0, seed=0, **header):
    """The Green's function of ZZ, H0(kr), at positive lags and mirrored, from 4 to 150 s. `places` are the latitude
    and longitude of one station, then of the other."""
    count = round(8 * longest / step)
    frequencies, distance = np.fft.rfftfreq(count, step)[1:], on_paths(np.array([places], float))[3][0]
    level = np.exp(-((frequencies / 0.21) ** 8) - (0.008 / frequencies) ** 4)
    wave = level * special.hankel2(0, 2 * np.pi * frequencies * distance / model.phase(frequencies.clip(0.002, 0.3)))
    random = np.random.default_rng(seed).normal(size=(2, frequencies.size))
    spectrum = sides[0] * wave + sides[1] * wave.conj() + noise * level * (random[0] + 1j * random[1])
    first = header.setdefault("b", -longest)
    samples = np.fft.irfft(np.r_[0, spectrum * np.exp(2j * np.pi * frequencies * first)], count)
    header = dict(zip(("evla", "evlo", "stla", "stlo"), places, strict=True)) | header
    SACTrace(data=samples[: round((longest - first) / step) + 1].astype(np.float32), delta=step, **header).write(path)
    return path


def _frames(places):
    """Each station's distance in km and azimuth from the middle, and how far its north is turned from the middle's."""
    middle = np.tile(places.mean(axis=0) + 1e-3, (len(places), 1))
    *_, azimuths, lengths = on_paths(np.hstack([middle, places]), 2000)
    return lengths, azimuths[:, 0], azimuths[:, -1] - azimuths[:, 0]


class Wavefield:
    """Plane Rayleigh and Love waves at stations, with a microseism. `gains` multiply each station's horizontals, as a
    thin soft layer would. `sources` is the power by the azimuth in which waves go.

    "diffuse" waves come from all directions at once, with Gaussian amplitudes. Others come from one direction an hour,
    which leaves no cross terms to be stacked away: "in turn" as noise of random phase, or as "sweeps" in frequency,
    whose correlation is exact after five days.
    """

    def __init__(self, model, places, directions=120, gains=1.0, sources=np.ones_like, step=2.0, kind="sweeps"):
        self.kind = kind
        self.places, self.step, (lengths, azimuths, twists) = places, step, _frames(places)
        frequencies = np.arange(1, 800) / 3600
        turns = 2 * np.pi * np.arange(directions) / directions
        ahead, local = lengths[:, None] * np.cos(azimuths[:, None] - turns), turns + twists[:, None]
        north, east = (np.reshape(gains, (-1, 1)) * own(local) for own in (np.cos, np.sin))
        hz, up = model.hz(frequencies.clip(0.002))[:, None, None], np.ones((frequencies.size, *local.shape))
        motions = np.array([[up, 1j * hz * north, 1j * hz * east], [0 * up, -hz * east, hz * north]])
        slownesses = np.array([frequencies / speed(frequencies.clip(0.002)) for speed in (model.phase, model.love)])
        level = (
            1
            + 20 * np.exp(-((np.log(7 * frequencies) / 0.25) ** 2))
            + 3 * np.exp(-((np.log(15 * frequencies) / 0.2) ** 2))
        )
        waves = motions * np.exp(-2j * np.pi * slownesses[:, None, :, None, None] * ahead) * np.sqrt(sources(turns))
        # [frequency, station and component, direction and kind]
        self.waves = (waves.transpose(2, 3, 1, 4, 0) * level[:, None, None, None, None]).astype(np.complex64)
        self.waves = self.waves.reshape(frequencies.size, 3 * len(places), -1)

    def day(self, day):
        """[station, Z | N | E, time]"""
        random, (frequencies, _, waves) = np.random.default_rng(day), self.waves.shape
        if self.kind == "diffuse":
            sizes = random.standard_normal((frequencies, waves, 48), np.float32).view(np.complex64)
            spectra = self.waves @ sizes / np.sqrt(waves)
        else:
            bins = np.arange(1, frequencies + 1)[:, None, None]
            cycles = random.random((frequencies, 1, 24)) if self.kind == "in turn" else -bins * np.log(bins) / 4.6
            # A day's directions are spread evenly. The Love wave is half an hour late.
            own = self.waves.reshape(frequencies, -1, 24, waves // 48, 2)[:, :, :, day % (waves // 48)]
            spectra = (own[..., 0] + (-1) ** bins * own[..., 1]) * np.exp(2j * np.pi * cycles)
        hours = np.fft.irfft(np.pad(spectra.transpose(1, 2, 0), [(0, 0), (0, 0), (1, 0)]), round(3600 / self.step))
        return 1e-5 * hours.reshape(len(self.places), 3, -1)

    def streams(self, day):
        """By station. All but the first have horizontals 1 and 2 that are turned, and every third has them swapped."""
        for number, ((up, north, east), place) in enumerate(zip(self.day(day), self.places, strict=True)):
            stream, first = obspy.Stream(), 71.0 * number % 360
            for letter, azimuth in zip(
                "Z12" if number else "ZNE", (0, first, first + (-90 if number % 3 == 2 else 90)), strict=True
            ):
                samples = (
                    up if letter == "Z" else north * np.cos(np.radians(azimuth)) + east * np.sin(np.radians(azimuth))
                )
                sac = {"stla": place[0], "stlo": place[1], "cmpaz": azimuth % 360, "cmpinc": 90.0 * (letter != "Z")}
                header = {"network": "XX", "station": f"S{number:02d}", "channel": f"LH{letter}", "delta": self.step}
                stream += obspy.Trace(
                    samples.astype(np.float32), header | {"starttime": START + 86400 * day, "sac": sac}
                )
            yield stream

    def write(self, folder, days, change=lambda stream, day: stream):
        """A folder for each day, and a SAC file for each trace."""
        for day in days:
            (folder / str(day)).mkdir(parents=True, exist_ok=True)
            for stream in self.streams(day):
                for number, trace in enumerate(change(stream, day)):
                    trace.write(str(folder / str(day) / f"{trace.id}.{number}.sac"), "SAC")
        return folder
