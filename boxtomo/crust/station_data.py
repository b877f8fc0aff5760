"""Gathers what is known of each station's crust from tables, maps and stacked P waves."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from boxtomo.crust.joint import NO_CURVE, Curve
from boxtomo.crust.p_coda import PWave
from boxtomo.crust.receiver_runs import read_stacks
from boxtomo.crust.station_tables import doubts_in
from boxtomo.data.columns import PLACED_STATION, Column, read_columns, spellings
from boxtomo.data.local_curves import LEAST_SHARE, read_curves
from boxtomo.earth import geometry
from boxtomo.ingest.finding import Notes
from boxtomo.support.errors import InputError, listed

PERIODS = 2.0, 50.0
"""Longer waves feel the mantle below the profile, which is held at PREM."""

_SAME_PLACE = 5e3
_PERIOD = Column(("period_s", "period"), (0.1, 1000))
_PHASE = (
    Column(("velocity_km_s", "velocity", "phase_velocity"), (0.1, 8), measured=True),
    Column(("error_km_s", "error"), (0, 8), optional=True),
)
_ZH = (
    Column(("zh", "z_h", "zh_ratio"), (0.01, 100), measured=True),
    Column(("error", "zh_error"), (0, 100), optional=True),
)
_MOHO = Column(("thickness_km", "moho_depth_km", "moho_km"), (5, 90), measured=True)
_WAVE, _NO_LOVE = Column(("wave",), optional=True), "its Love waves are not used"

Position = tuple[float, float]


@dataclass
class StationData:
    position: Position | None = None
    phase: Curve = NO_CURVE
    zh: Curve = NO_CURVE
    p_wave: PWave | None = None
    moho: float = np.nan


@dataclass(frozen=True)
class CrustFiles:
    phase: Path | None
    zh: Path | None
    p_waves: Path | None
    moho: Path | None

    @property
    def given(self) -> list[Path]:
        return [path for path in (self.phase, self.zh, self.p_waves, self.moho) if path]


def full_name(name: str, names: Iterable[str], source: object) -> str:
    """A name without a network stands for the one station that has that code. Case does not matter."""
    alike = spellings(names)
    found = sorted(own for capitals, own in alike.items() if capitals.endswith(f".{name.upper()}"))
    if len(found) > 1:
        raise InputError(f"{source}: {name} may be any of {listed(found)}. Give it with its network.")
    return found[0] if found else alike.get(name.upper(), name)


def _by_station(path: Path, columns: tuple[Column, ...], left_out: Notes) -> dict[str, np.ndarray]:
    """[row, latitude | longitude | the columns]"""
    names, *numbers, waves = read_columns([path], (*PLACED_STATION, *columns, _WAVE)).values()
    love, rows = np.char.startswith(np.char.lower(waves), "l"), np.column_stack(numbers)
    left_out += [(str(path), "", _NO_LOVE)] * bool(love.any())
    return {str(name): rows[(names == name) & ~love] for name in np.unique(names[~love])}


def _curve(name: str, kind: str, rows: np.ndarray, unit: float, left_out: Notes) -> Curve:
    """From [row, period | value | error]."""
    inside = (rows[:, 0] >= PERIODS[0]) & (rows[:, 0] <= PERIODS[1])
    why = "is not between {:g} and {:g} s".format(*PERIODS)
    left_out += [(name, f"{kind} at {period:g} s", why) for period in rows[~inside, 0]]
    periods, values, errors = rows[inside].T
    return Curve(periods, unit * values, unit * np.where(errors > 0, errors, np.nan))


def _include_maps(path: Path, stations: dict[str, StationData], left_out: Notes) -> None:
    if not (placed := {name: own.position for name, own in stations.items() if own.position}):
        raise InputError(f"{path}: maps name no stations. Give also Z/H ratios, P waves or a table of Mohos.")
    curves = read_curves(path, geometry.from_geographic(*np.transpose(list(placed.values()))), undamped=False)
    if curves.love.all():
        raise InputError(f"{path}: has only Love waves. Give maps of Rayleigh waves.")
    left_out += [(str(path), "", _NO_LOVE)] * bool(curves.love.any())
    for name, values, errors, resolution in zip(
        placed, curves.values[:, 0], curves.errors[:, 0], curves.resolution, strict=True
    ):
        known = ~curves.love & (resolution >= LEAST_SHARE)
        left_out += [
            (name, f"phase at {period:g} s", "the maps do not resolve it")
            for period in curves.periods[~known & ~curves.love]
        ]
        stations[name].phase = _curve(
            name, "phase", np.column_stack([curves.periods, values, errors * values])[known], 1, left_out
        )


def gathered(files: CrustFiles, left_out: Notes) -> dict[str, StationData]:
    maps = files.phase if files.phase and files.phase.suffix.lower() in (".nc", ".nc4", ".grd") else None
    tables = [
        (kind, path, _by_station(path, columns, left_out))
        for kind, path, columns in (
            ("phase", None if maps else files.phase, (_PERIOD, *_PHASE)),
            ("zh", files.zh, (_PERIOD, *_ZH)),
            ("moho", files.moho, (_MOHO,)),
        )
        if path
    ]
    stacks = read_stacks([files.p_waves], left_out) if files.p_waves else {}
    if files.p_waves and not stacks:
        raise InputError(f"{files.p_waves}: holds no stacked P wave. Give the folder that receiver compute wrote.")
    names, stations = (
        {*stacks, *(name for *_, table in tables for name in table)},
        defaultdict[str, StationData](StationData),
    )
    for name, (wave, position) in stacks.items():
        stations[name] = StationData(position, p_wave=wave)
    for kind, path, table in tables:
        for name, rows in table.items():
            own = stations[name := full_name(name, names, path)]
            own.position = own.position or (float(rows[0, 0]), float(rows[0, 1]))
            apart = (
                geometry.EARTH_RADIUS
                * geometry.distance(
                    geometry.from_geographic(*rows.T[:2]), geometry.from_geographic(*own.position)
                ).max()
            )
            if apart > _SAME_PLACE:
                raise InputError(
                    f"{path}: puts {name} {apart / 1e3:.0f} km from its place in another row or file. Mend one."
                )
            rows = rows[np.unique(np.nan_to_num(rows[:, 2:]), axis=0, return_index=True)[1], 2:]
            if (len(rows) > 1) if kind == "moho" else np.unique(rows[:, 0]).size < len(rows):
                raise InputError(
                    f"{path}: has two different values for {name}{' at one period' * (kind != 'moho')}. Keep one."
                )
            setattr(
                own,
                kind,
                1e3 * rows[0, 0]
                if kind == "moho"
                else _curve(name, kind, rows, 1e3 if kind == "phase" else 1, left_out),
            )
    if files.moho:
        left_out += [(full_name(name, names, files.moho), part, why) for name, part, why in doubts_in([files.moho])]
    if maps:
        _include_maps(maps, stations, left_out)
    return dict(sorted(stations.items()))
