"""Records of split shear waves, at one station or across an array."""

import numpy as np

from boxtomo.data.phases import first_arrivals
from boxtomo.earth import geometry

from helpers.crust_cases import coloured_noise, place_at, write_sac

STEP = 0.1
TIMES = np.arange(-100, 100, STEP)
AXIS = np.radians(33)


def split_wave(polarisation, axis, along, across, period=10.0):
    """[north | east, time], with the delays of the two polarisations."""

    def wave(delay):
        phase = 2 * np.pi * (TIMES - delay) / period
        return -phase * np.exp(-(phase**2) / 2) / np.exp(-0.5)

    cos, sin = np.cos(axis), np.sin(axis)
    parts = [np.cos(polarisation - axis) * wave(along), np.sin(polarisation - axis) * wave(across)]
    return np.array([[cos, -sin], [sin, cos]]) @ parts


def write_array(folder, phase, distance, azimuth, noise=0.01, seed=0, turn_deg=0.0):
    """Gives each station's delays along and across `AXIS`. The horizontals point anywhere."""
    random, event = np.random.default_rng(seed), place_at((36.0, -76.0), distance, azimuth)
    truths = {}
    for number, place in enumerate(random.uniform([35, -77], [37, -75], (10, 2)).round(3)):
        here, there = geometry.from_geographic(*place), geometry.from_geographic(*event)
        time = float(first_arrivals(phase, 100e3, geometry.distance(here, there)).times)
        truths[f"XX.S{number}"] = delays = random.uniform(-1.5, 1.5) + random.uniform(-0.9, 0.9) * np.array([-1, 1])
        motion = split_wave(geometry.azimuth(here, there) + np.radians(turn_deg), AXIS, *(4 + delays))
        motion = (motion + noise * coloured_noise(random, motion.shape, STEP)) * 10 ** random.uniform(-1, 1)
        first = random.uniform(0, 360)
        traces = {
            code: (np.cos(np.radians(own)) * motion[0] + np.sin(np.radians(own)) * motion[1], own, 90)
            for code, own in (("BH1", first), ("BH2", (first + 90) % 360))
        }
        write_sac(
            folder, f"S{number}", tuple(place), (1.4e9 + 1e5 * seed, *event, 100.0), time + TIMES[0], STEP, traces
        )
    return truths
