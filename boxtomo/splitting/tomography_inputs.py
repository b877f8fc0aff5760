"""What a body-wave tomography reads: delays, single records' splitting, and a crust."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from boxtomo.splitting.delay_tables import Delays, read_delays
from boxtomo.splitting.prediction_tables import has_fast_axes, read_waves
from boxtomo.support.errors import InputError
from boxtomo.support.files import read_text
from boxtomo.support.tables import parse_table


def is_table(path: Path) -> bool:
    """Rather than a grid, or one of a crustal model's files."""
    if not path.is_file() or path.suffix.lower() in (".nc", ".nc4", ".grd"):
        return False
    return path.suffix.lower() in (".csv", ".tsv") or bool(parse_table(read_text(path)).names)


def _projected(path: Path, axis_deg: float, left_out: list[tuple[str, str, str]]) -> Delays:
    """A split counts as delay x cos 2(fast - axis), with the weight of Brunsvik et al. (2021, section 2.1).

    A null counts as no splitting, as far as its polarisation would have shown any.
    """
    waves = read_waves(path)
    null, apart = waves["null"] == "true", np.abs((waves["fast_deg"] - axis_deg + 90) % 180 - 90)
    polarisations = np.where(np.isnan(waves["polarisation_deg"]), waves["back_azimuth_deg"], waves["polarisation_deg"])
    shown = np.abs(np.sin(2 * np.radians(polarisations - axis_deg)))
    ends = zip(waves["event"], waves["event_latitude"], waves["event_longitude"], strict=True)
    table = waves | {
        "event": np.array([name or f"{north:g}/{east:g}" for name, north, east in ends]),
        "event_depth_km": np.nan_to_num(waves["event_depth_km"]),
        "axis_deg": np.full(null.size, axis_deg),
        "delay_s": np.full(null.size, np.nan),
        "splitting_s": np.where(null, 0, waves["delay_s"] * np.cos(2 * np.radians(apart))),
        "error_s": np.where(null, np.nan, waves["delay_error_s"]),
        "weight": np.where(null, shown, np.sqrt(np.abs(1 - apart / 45))).round(3),
    }
    lacking = np.isnan(waves["event_latitude"] + waves["event_longitude"]), np.isnan(table["splitting_s"])
    reasons = np.select(lacking, ("has no event_latitude and event_longitude", "has no fast_deg and delay_s"), "")
    rows = zip(waves["event"], waves["phase"], waves["station"], reasons.tolist(), strict=True)
    left_out += [(f"{event} {phase}".strip(), str(station), why) for event, phase, station, why in rows if why]
    return Delays.of(table)[reasons == ""]


def read_times(paths: Sequence[Path], axis_deg: float | None) -> tuple[Delays, list[tuple[str, str, str]]]:
    """And what is left out. Tables of fast axes are projected onto `axis_deg`, or else onto the others' axis."""
    singles, left_out = [path for path in dict.fromkeys(paths) if has_fast_axes(path)], list[tuple[str, str, str]]()
    others = [path for path in paths if path not in singles]
    parts = [read_delays(others)] if others else []
    axes = [np.degrees(axis) for part in parts for axis in np.unique(part.axes[np.isfinite(part.axes)])]
    if axis_deg is not None and not singles:
        raise InputError(f"{paths[0]}: has no fast_deg to project onto axis-deg. Leave that option out.")
    if singles and axis_deg is None and not axes:
        raise InputError(f"{singles[0]}: holds fast axes, but a model has one axis. Give axis-deg, such as their mean.")
    parts += [_projected(path, axes[0] if axis_deg is None else axis_deg, left_out) for path in singles]
    return Delays(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True))), left_out
