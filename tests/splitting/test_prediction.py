"""Splitting through a model, against formulas for one and two layers and against the tomography's own equations."""

import csv
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from boxtomo.api import tomography as api
from boxtomo.data.columns import write_columns
from boxtomo.earth import geometry
from boxtomo.earth.emc import further_fields, write_emc
from boxtomo.earth.material import Material
from boxtomo.earth.prem import prem
from boxtomo.splitting.christoffel import AnisotropicModel, predicted_splitting, shear_waves
from boxtomo.splitting.rays import Rays, squared_sines_from_axis
from boxtomo.support.errors import InputError

from helpers.delay_cases import AXIS_DEG, recorded, survey, wave_times
from helpers.studies import command, make_study

SPEED = 4500.0
ROCK = Material(*3300 * np.array([1, 8100**2, 8100**2, 8100**2 - 2 * SPEED**2, SPEED**2, SPEED**2, 0, 0]))
HEADING = "station,latitude,longitude,back_azimuth_deg"


def apart(first_deg, second_deg):
    return np.abs((np.asarray(first_deg) - second_deg + 90) % 180 - 90)


def through_layers(layers, back_azimuths_deg, period=10.0):
    """Vertical waves under layers of 100 km, each with a fast axis and a delay, from the top down."""

    def at(points, depths):
        fast, delay = layers[int(depths[0] // 100e3)]
        return ROCK, np.full((len(points), 1), delay * SPEED / 100e3 * np.exp(2j * np.radians(fast)))

    azimuths = np.radians(back_azimuths_deg)
    rays = Rays(geometry.from_geographic(-20 + 0 * azimuths, 30), azimuths, 0 * azimuths)
    model = AnisotropicModel(at, np.isfinite, 100e3 * len(layers))
    fast, delays, nulls = predicted_splitting(model, rays, period + 0 * azimuths, azimuths).T
    return np.degrees(fast), delays, nulls


def layer_file(path, fast_deg, latitude=0, longitude=0, strength=0.04):
    """PREM, with G / L from 60 to 180 km and halfway to the next nodes."""
    depths, span = 1e3 * np.arange(30.0, 400, 10), np.arange(-25.0, 26, 5)
    inside = np.broadcast_to((depths >= 60e3) & (depths <= 180e3), (11, 11, depths.size))
    terms = strength * inside * np.exp(2j * np.radians(fast_deg))
    further = further_fields(np.array([terms.real, terms.imag, 0 * inside]), ("gc", "gs"))
    rock = prem().at(6371e3 - depths).perturbed(0.0 * inside, 0.0 * inside)
    write_emc(path, depths, latitude + span / 1.5, longitude + 2 * span, rock, {}, further)
    return path


def predicted(folder, model, lines):
    (folder / "waves.csv").write_text("\n".join(lines))
    outcome = api.splitting_predict(model, folder / "waves.csv", folder / "predicted.csv")
    with outcome.output.open() as stream:
        return outcome, list(csv.DictReader(stream))


@given(st.floats(-0.1, 0.1), st.floats(0, 7), st.floats(0, 0.9))
def test_speeds_are_those_of_the_full_elastic_tensor(strength, azimuth, sine):
    """Montagner and Nataf's terms in Voigt's matrix, with the ray along the first axis."""
    rock = prem().at(6371e3 - 100e3)
    gc, gs = strength * rock.L * np.cos(2 * azimuth), strength * rock.L * np.sin(2 * azimuth)
    voigt = np.diag([rock.A, rock.A, rock.C, rock.L - gc, rock.L + gc, rock.N])
    voigt[[0, 1, 0, 2, 1, 2, 3, 4], [1, 0, 2, 0, 2, 1, 4, 3]] = 2 * [rock.A - 2 * rock.N] + 4 * [rock.F] + 2 * [gs]
    pairs, ray = np.array([[0, 5, 4], [5, 1, 3], [4, 3, 2]]), np.array([sine, 0, np.sqrt(1 - sine**2)])
    moduli = np.linalg.eigvalsh(np.einsum("ijkl,j,l", voigt[pairs[:, :, None, None], pairs], ray, ray))
    speeds, _ = shear_waves(rock, np.array(strength), np.array(azimuth), np.array(sine), hexagonal=False)
    assert speeds == pytest.approx(np.sqrt(moduli[:2] / rock.density), rel=1e-9)


@given(st.floats(-0.01, 0.01), st.floats(0, 7), st.floats(0, 0.7))
def test_the_tomography_s_equations_are_the_christoffel_solution_to_first_order(anisotropy, azimuth, sine):
    speeds, _ = shear_waves(ROCK, np.array(2 * anisotropy), np.array(azimuth), np.array(sine), hexagonal=True)
    across = anisotropy * (1 - 2 * squared_sines_from_axis(np.array([[sine]]), np.zeros(1), azimuth).item())
    assert speeds / SPEED - 1 == pytest.approx(sorted([anisotropy, across]), abs=5 * anisotropy**2 + 1e-12)


@pytest.mark.parametrize("fast", [-70, 0, 25])
def test_one_layer_gives_its_axis_and_delay_or_a_null(fast):
    axes, delays, nulls = through_layers([(fast, 1.2)], fast + np.array([20.0, 45, 130, 240, 0, 90]))
    assert apart(axes[:4], fast).max() <= 1 and delays[:4] == pytest.approx(1.2, abs=0.03)
    assert nulls.tolist() == [0, 0, 0, 0, 1, 1]


def test_two_layers_follow_silver_and_savage():
    """Their equations hold for one frequency, so the pulse is long. The lower layer acts first."""
    (upper, lower), period = ((10, 0.7), (55, 1.0)), 40
    azimuths = np.array([0.0, 10, 20, 55, 70, 80, 145, 170])
    frequency = np.sqrt(5 / 2) / period  # the rms of the pulse's slope, which is what the transverse trace holds
    (a1, t1), (a2, t2) = (
        (2 * np.radians(fast - azimuths), np.pi * frequency * delay) for fast, delay in (lower, upper)
    )
    ap = np.cos(t1) * np.cos(t2) - np.sin(t1) * np.sin(t2) * np.cos(a2 - a1)
    across = -np.sin(t1) * np.sin(t2) * np.sin(a2 - a1)
    cc, cs = (np.cos(t1) * np.sin(t2) * own(a2) + np.cos(t2) * np.sin(t1) * own(a1) for own in (np.cos, np.sin))
    alpha = np.arctan2(across**2 + cs**2, across * ap + cs * cc)
    theta = np.arctan(cs / (ap * np.sin(alpha) - across * np.cos(alpha)))
    fast = azimuths + np.degrees(alpha) / 2 + 90 * (theta < 0)
    axes, delays, _ = through_layers([upper, lower], azimuths, period)
    errors = apart(axes, fast).max(), np.abs(delays - np.abs(theta) / (np.pi * frequency)).max()
    print(f"two layers: within {errors[0]:.1f} degrees and {errors[1]:.3f} s")
    assert errors[0] < 2 and errors[1] < 0.06 and np.ptp(delays) > 1


def test_a_file_and_a_study_that_starts_from_it_give_the_same_axis(tmp_path):
    """So far north, the box's own north is turned by 20 degrees at these stations."""
    model = layer_file(tmp_path / "layer.nc", 35, 65, 170)
    config = "box: {latitude: 65, longitude: 170, width_deg: 30, height_deg: 20, depth_km: 400}\n"
    study = make_study(tmp_path / "study", config + f"model: {{start: '{model}'}}")
    waves = [f"S{east},65,{east},{azimuth}" for east, azimuth in product((148, -168), (80, 170, 355))]
    for source in (model, study):
        outcome, rows = predicted(tmp_path, source, [HEADING, *waves, "FAR,0,0,10"])
        assert apart([float(row["predicted_fast_deg"]) for row in rows], 35).max() <= 3
        # 130 km at 4.4 km/s, less a tenth since the rays are 11 degrees from the vertical
        assert [float(row["predicted_delay_s"]) for row in rows] == pytest.approx(6 * [0.04 * 130 / 4.4], rel=0.15)
        assert outcome.left_out == {"is outside the model": 1}


def test_measured_splitting_is_compared(tmp_path):
    lines = [
        "event,phase,station,latitude,longitude,event_latitude,event_longitude,fast_deg,delay_s,null",
        "A,SKS,S1,0,0,0,100,-35,1.5,false",
        "B,sks,S1,0,0,-44,105,10,3.9,true",
        "C,SKS,S1,0,0,0,40,-35,1.5,false",
        "D,P,S1,0,0,0,40,,,",
        "E,SKS,S1,0,0,,,,,",
    ]
    outcome, (split, null) = predicted(tmp_path, layer_file(tmp_path / "layer.nc", 135), lines)
    assert float(split["fast_residual_deg"]) == pytest.approx(10, abs=2) and float(split["back_azimuth_deg"]) == 90
    assert float(split["delay_residual_s"]) == pytest.approx(1.5 - float(split["predicted_delay_s"]))
    assert null["predicted_null"] == "true" and not null["fast_residual_deg"]
    assert outcome.summary["agreement_on_nulls_percent"] == 100 and list(outcome.left_out.values()) == [1, 1, 1]


@pytest.mark.slow
def test_an_inverted_model_predicts_the_splitting_that_it_was_made_from(tmp_path):
    """The axis is slow here."""
    rows = survey(16, 300, 24, 300, (10, 20))
    times = wave_times(rows, lambda points, depths: (0.0, -0.01 * (depths < 260)), 300)
    write_columns(tmp_path / "delays.csv", recorded(rows, times, noise=0.05, statics=0, both=1).columns())
    options = "--damping", 1, "--smoothing-km", 300, "--cell-km", 60
    command("splitting", "invert", tmp_path / "delays.csv", "--output", tmp_path / "model.nc", *options)
    _, found = predicted(tmp_path, tmp_path / "model.nc", [HEADING, "A,10,20,80", "A,10,20,170"])
    assert apart([float(row["predicted_fast_deg"]) for row in found], AXIS_DEG + 90).max() <= 3
    expected = -np.diff(times, axis=0)[0, rows.phases == "SKS"].mean()
    assert [float(row["predicted_delay_s"]) for row in found] == pytest.approx(2 * [expected], rel=0.06)


def test_a_wave_s_lateness_is_not_taken_for_splitting(tmp_path):
    lines = [HEADING + ",delay_s", "A,0,0,45,-0.4", "B,0,0,45,0.4"]
    outcome, rows = predicted(tmp_path, layer_file(tmp_path / "layer.nc", 0), lines)
    assert "median_delay_residual_s" not in outcome.summary and "delay_s" not in rows[0]


@pytest.mark.parametrize(
    ("strength", "lines", "message"),
    [
        (0, [HEADING, "A,0,0,10"], "layer.nc: has no azimuthal anisotropy"),
        (0.04, ["station,latitude,longitude", "A,0,0"], "waves.csv: does not say where"),
        (0.04, [HEADING + ",null", "A,0,0,10,maybe"], "waves.csv: has 'maybe'"),
        (0.04, [HEADING, "A,50,100,10"], "SKS A: is outside the model"),
    ],
)
def test_what_cannot_be_predicted_is_explained(tmp_path, strength, lines, message):
    with pytest.raises(InputError, match=message):
        predicted(tmp_path, layer_file(tmp_path / "layer.nc", 0, strength=strength), lines)
