"""Tables of the relative delays and splitting times of teleseismic body waves."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self, cast, get_args

import numpy as np

from boxtomo.data.columns import PLACED_STATION, Column, read_columns, write_columns
from boxtomo.data.phases import Phase, first_arrivals
from boxtomo.earth import geometry
from boxtomo.support.errors import InputError

TIMES = "parallel_s", "perpendicular_s", "splitting_s"

_COLUMNS = (
    Column(("event",)),
    Column(("phase",)),
    *PLACED_STATION,
    Column(("elevation_km",), (-11, 9), optional=True),
    Column(("event_latitude", "evla"), (-90, 90)),
    Column(("event_longitude", "evlo"), (-360, 360)),
    Column(("event_depth_km",), (0, 800)),
    Column(("period_s", "period"), (0.1, 200)),
    Column(("axis_deg",), (-360, 360), optional=True),
    *(Column((name,), (-60, 60), optional=True, measured=True) for name in ("delay_s", *TIMES)),
    Column(("error_s", "error"), (1e-6, 60), optional=True),
    Column(("weight",), (0, 1e3), optional=True),
)


@dataclass(frozen=True, eq=False)
class Delays:
    """One row per event, phase and station. NaN marks what is unknown. A late wave's delay is positive."""

    events: np.ndarray
    phases: np.ndarray
    stations: np.ndarray
    places: np.ndarray  # [row, event | station, geographic latitude | longitude]
    depths: np.ndarray  # of the event
    elevations: np.ndarray  # of the station
    periods: np.ndarray
    axes: np.ndarray  # radians east of north
    delays: np.ndarray  # of a wave whose polarisations were not told apart, against IASP91
    parallel: np.ndarray  # likewise of the wave polarised along the axis
    perpendicular: np.ndarray
    splitting: np.ndarray  # perpendicular less parallel: positive if the axis is fast
    errors: np.ndarray
    weights: np.ndarray

    def __len__(self) -> int:
        return self.periods.size

    def __getitem__(self, rows: np.ndarray) -> Self:
        return type(self)(*(column[rows] for column in vars(self).values()))

    @classmethod
    def of(cls, table: dict[str, np.ndarray]) -> Self:
        """From a table's columns, in its units. Optional ones may be missing."""
        events, phases, stations, latitudes, longitudes, elevations, *rest = (
            np.asarray(table.get(column.names[0], np.full(len(table["event"]), np.nan))) for column in _COLUMNS
        )
        event_latitudes, event_longitudes, depths, periods, axes, *rest = rest
        places = np.stack([event_latitudes, event_longitudes, latitudes, longitudes], axis=-1).reshape(-1, 2, 2)
        rest[-1] = np.nan_to_num(rest[-1], nan=1.0)  # the weights
        return cls(events, phases, stations, places, 1e3 * depths, 1e3 * elevations, periods, np.radians(axes), *rest)

    @property
    def ends(self) -> np.ndarray:
        """[row, event | station, 3]"""
        return geometry.from_geographic(self.places[..., 0], self.places[..., 1])

    @property
    def gathers(self) -> np.ndarray:
        """A number from zero for each event and phase. Delays are relative within one."""
        return np.unique(np.column_stack([self.events, self.phases]), axis=0, return_inverse=True)[1]

    def slownesses(self) -> np.ndarray:
        """Horizontal, at the surface, in s/m. NaN where the phase does not arrive."""
        found, arcs = np.empty(len(self)), geometry.distance(*self.ends.swapaxes(0, 1))
        # A kilometre of depth changes a slowness by less than 1e-4.
        depths = np.round(self.depths, -3)
        for phase, depth in sorted(
            set(zip(self.phases.tolist(), depths.tolist(), strict=True)), key=lambda own: own[1]
        ):
            rows = (self.phases == phase) & (depths == depth)
            found[rows] = first_arrivals(cast(Phase, phase), depth, arcs[rows]).slownesses
        return found


def read_delays(paths: Sequence[Path]) -> Delays:
    table, known = read_columns(paths, _COLUMNS), {phase.lower(): phase for phase in get_args(Phase)}
    if unknown := sorted(set(np.char.lower(table["phase"]).tolist()) - known.keys()):
        raise InputError(f"{paths[0]}: has the phase {unknown[0].upper()}. Use {', '.join(known.values())}.")
    return Delays.of(table | {"phase": np.array([known[phase.lower()] for phase in table["phase"]])})


def write_delays(path: Path, found: Delays, further: dict[str, np.ndarray] | None = None) -> None:
    """Columns that are empty throughout are not written."""
    (event_latitudes, latitudes), (event_longitudes, longitudes) = found.places.T
    columns = (
        *(found.events, found.phases, found.stations, latitudes, longitudes, found.elevations / 1e3),
        *(event_latitudes, event_longitudes, found.depths / 1e3, found.periods, np.degrees(found.axes)),
        *(np.round(own, 4) for own in (found.delays, found.parallel, found.perpendicular, found.splitting)),
        *(np.round(np.maximum(found.errors, 1e-4), 4), np.where(np.all(found.weights == 1), np.nan, found.weights)),
    )
    table = {
        c.names[0]: own for c, own in zip(_COLUMNS, columns, strict=True) if not c.limits or np.isfinite(own).any()
    }
    write_columns(path, table | (further or {}))
