"""Known errors of stations come back from made-up records, and the mantle is not taken for them."""

import numpy as np
import pytest

from boxtomo.data.band import Band
from boxtomo.earth import geometry
from boxtomo.measure.calibration import path_offsets
from boxtomo.measure.fit import Thresholds, fit_packets
from boxtomo.measure.station_correlations import correlate_event
from boxtomo.measure.station_errors import station_errors
from boxtomo.measure.wavepackets import Kind, Packet

BAND = Band((40, 53, 150, 200))
STEP = 5.0
TIMES = STEP * np.arange(200)
STATIONS = {f"S{n}": geometry.from_geographic(1.5 * (n // 4) - 2, 1.5 * (n % 4) - 2) for n in range(16)}
POINTS = np.array(list(STATIONS.values()))
AROUND = (10, 70, 130, 200, 260, 320)
ERRORS = {
    "S0": {"gains": (1.5, 1.5)},
    "S2": {"rotation": 20},
    "S5": {"clock": 15},
    "S7": {"gains": (-1, 1)},
    "S8": {"clock": -100, "rotation": -120},
    "S10": {"gains": (0.01, 0.01)},
    "S13": {"east": -1, "rotation": 90},
    "S15": {"rotation": 180},
}


def waves(delay=0.0, phase=0.0):
    """[ZLT, time]: a Love wave at 430 s, which overlaps a Rayleigh wave at 500 s."""
    love, rayleigh = (
        np.exp(-(((TIMES - arrival - delay) / 55) ** 2) + 2j * np.pi * (TIMES - arrival - delay) / 65 + 1j * phase)
        for arrival in (430, 500)
    )
    return np.array([rayleigh.real, 0.7 * rayleigh.imag, love.real])


def recorded(azimuth, delay, phase, gains=(1, 1), rotation=0, clock=0, east=1, noise=False):
    """What a sensor with these errors gives on Z, L and T, for waves that travel towards this azimuth."""
    if noise:  # wave trains that have nothing to do with the event
        random = np.random.default_rng(int(1e6 * azimuth))
        return 0.01 * sum(waves(random.uniform(-300, 300), random.uniform(-3, 3)) for _ in range(6))
    vertical, along, across = waves(delay + clock, phase)
    on_sensor = (along + 1j * across) * np.exp(1j * (azimuth - np.radians(rotation)))
    horizontal = gains[1] * (on_sensor.real + 1j * east * on_sensor.imag) * np.exp(-1j * azimuth)
    return np.array([gains[0] * vertical, horizontal.real, horizontal.imag])


def event(bearing_deg, errors, calibrated=False, mantle=lambda bearing: np.zeros(16)):
    """Returns an event's correlations and fits. Its source is off in time and size, and a teleseism's in phase too."""
    random = np.random.default_rng(bearing_deg)
    bearing = np.radians(bearing_deg)
    source = geometry.from_geographic(40 * np.cos(bearing), 40 * np.sin(bearing))
    delays = random.uniform(-20, 20) + random.normal(0, 0.5, 16) + mantle(bearing)
    phase = random.uniform(-3, 3) if calibrated else 0
    records = random.uniform(0.7, 1.4) * np.array(
        [
            recorded(geometry.azimuth(point, source) + np.pi, delay, phase, **errors.get(name, {}))
            for (name, point), delay in zip(STATIONS.items(), delays, strict=True)
        ]
    )
    records += 0.03 * records.std(axis=(1, 2), keepdims=True) * random.normal(size=records.shape)
    synthetics = np.tile(waves(), (16, 1, 1))
    packets = []
    for station, component in np.ndindex(16, 3):
        problem = "dead: 0.01 of the amplitude" if np.abs(records[station]).max() < 0.1 else ""
        family = component // 2 if calibrated and not problem else -1
        first = 66 if component == 2 else 80
        packets.append(Packet(station, component, Kind.FUNDAMENTAL, first, first + 40, problem, family))
    fits, calibrations = fit_packets(packets, records, synthetics, path_offsets(source, POINTS), BAND, STEP)
    return correlate_event(packets, fits, calibrations, np.array([records, synthetics]), source, STATIONS, STEP), fits


def estimated(bearings, errors, **options):
    return station_errors([event(bearing, errors, **options)[0] for bearing in bearings], STEP)


@pytest.mark.parametrize("calibrated", [False, True])
def test_known_errors_come_back_and_sound_stations_are_not_flagged(calibrated):
    rows = estimated(AROUND, ERRORS, calibrated=calibrated)
    for name, row in rows.items():
        true = ERRORS.get(name, {})
        assert (row.vertical_gain, row.horizontal_gain) == pytest.approx(true.get("gains", (1, 1)), rel=0.05), name
        assert abs((row.rotation_deg - true.get("rotation", 0) + 180) % 360 - 180) < 2, name
        assert row.clock_s == pytest.approx(true.get("clock", 0), abs=1.5), name
        assert (row.events, row.directions) == (6, 6) and row.clock_error_s < 1.5
    assert {name: row.problems for name, row in rows.items() if row.problems} == {
        "S0": "gain", "S2": "rotation", "S5": "clock", "S7": "polarity", "S8": "rotation clock", "S10": "gain",
        "S13": "mirrored", "S15": "rotation",
    }  # fmt: skip


def test_the_inversion_rejects_or_never_fits_the_worst_of_those_stations():
    fits = event(10, ERRORS, calibrated=True)[1]
    assert {fit.packet.station for fit in fits if not fit.rejection(Thresholds())} >= {0, 2}
    assert 10 not in {fit.packet.station for fit in fits}
    assert all(fit.rejection(Thresholds()) for fit in fits if fit.packet.station == 15 and fit.packet.component)


def test_a_dead_channel_gets_no_estimate():
    rows = estimated(AROUND, {name: {"noise": True} for name in ("S0", "S6", "S11")})
    assert {name for name, row in rows.items() if row.clock_s is not None} == STATIONS.keys() - {"S0", "S6", "S11"}
    assert not any(row.problems for row in rows.values())


def test_one_bad_event_moves_no_estimate():
    events = [event(bearing, {"S5": {"clock": 15, "gains": (3, 3)}} if bearing == 70 else {})[0] for bearing in AROUND]
    row = station_errors(events, STEP)["S5"]
    assert abs(row.clock_s) < 1 and row.vertical_gain == pytest.approx(1, abs=0.03) and not row.problems


def test_the_mantle_is_not_taken_for_clocks():
    """The delay grows by 15 s across the array, and one station's changes sign with the direction."""

    def mantle(bearing):
        return 5 * (np.arange(16) % 4) + 12 * np.cos(bearing) * (np.arange(16) == 6)

    rows = estimated(AROUND, {}, mantle=mantle)
    assert not any(row.problems for row in rows.values())
    assert rows["S6"].clock_error_s > 3 * rows["S9"].clock_error_s


@pytest.mark.parametrize("bearings", [(10, 130), (10, 13, 16, 19, 22)])
def test_nothing_is_estimated_from_two_events_or_one_direction(bearings):
    for row in estimated(bearings, ERRORS).values():
        assert (row.vertical_gain, row.rotation_deg, row.clock_s, row.problems) == (None, None, None, "")


def test_the_standard_error_is_that_of_the_scatter():
    def mantle(bearing):
        return np.random.default_rng(int(1000 * bearing)).normal(0, 2, 16)

    rows = estimated(range(0, 360, 30), {}, mantle=mantle).values()
    scatter = np.sqrt(np.mean([row.clock_s**2 for row in rows]))
    assert 0.6 < np.mean([row.clock_error_s for row in rows]) / scatter < 1.6
