"""Shear-wave splitting and relative delays, measured on plain files."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Literal, cast, get_args

import numpy as np

from boxtomo.api.opening import AnyPath, as_paths, check_choice
from boxtomo.data.inventories import parse_time
from boxtomo.data.phases import Phase
from boxtomo.data.records import GroundMotion
from boxtomo.ingest.teleseisms import teleseisms
from boxtomo.splitting.delay_tables import Delays, write_delays
from boxtomo.splitting.measuring import COMPRESSIONAL, DelaySettings, SplitSettings, gathers, splits
from boxtomo.splitting.multichannel import Correlating
from boxtomo.splitting.plots import gather_figure, split_figure
from boxtomo.standalone.outcomes import (
    Measured,
    Outcome,
    check_ranges,
    check_spans,
    checked_output,
    finished,
    measured,
    nothing_left,
)
from boxtomo.support.errors import InputError
from boxtomo.support.threads import using_threads

Method = Literal["eigenvalue", "transverse"]

_LONGEST_PERIOD = 200.0  # of a record that is taken as it is
_REMEDY = "Give records with their earthquakes and stations."


def _phases(names: str | Sequence[str]) -> list[Phase]:
    known = {phase.lower(): phase for phase in get_args(Phase)}
    found = [known.get(name.lower(), name) for name in ([names] if isinstance(names, str) else names)]
    for name in found:
        check_choice("phase", name, Phase)
    return cast(list[Phase], list(dict.fromkeys(found)))


def _utc_window(window: Sequence[str | datetime]) -> tuple[float, float]:
    try:
        start, end = (parse_time(str(time)) for time in window)
    except ValueError:
        start = end = None
    if start is None or end is None or not 0 < end - start <= 600:
        given = " to ".join(map(str, window))
        raise InputError(
            f"window is {given}. Give a start and an end in UTC, such as 2007-09-13T10:13:33, within 10 minutes."
        )
    return start, end


def splitting_measure(
    paths: AnyPath | Sequence[AnyPath],
    output: AnyPath | None = None,
    *,
    window: Sequence[str | datetime] | None = None,
    phases: str | Sequence[str] = (),
    window_s: Sequence[float] = (-5.0, 25.0),
    periods_s: Sequence[float] | None = None,
    method: Method = "eigenvalue",
    longest_delay_s: float = 4.0,
    least_snr: float | None = None,
    units: GroundMotion | None = None,
    threads: int | None = None,
) -> Measured:
    """Measures the fast axis and delay of each record, in one `window` of UTC or about `phases` (by default SKS).

    `window_s` counts from a phase's predicted time. About phases, `periods_s` are 4 to 50 and `least_snr` is 2 unless
    they are given; in a `window`, records are taken as they are.
    """
    check_choice("method", method, Method)
    check_ranges(longest_delay_s=(longest_delay_s, 0.005, 20), least_snr=(least_snr, 0, 1e3))
    check_spans(window_s=(window_s, -200, 200), periods_s=(periods_s, 0.01, 500))
    if set(wanted := _phases(phases)) & set(COMPRESSIONAL) or (window and wanted):
        raise InputError(f"phase is {', '.join(wanted)}. Give either a window, or phases that arrive as shear waves.")
    if window:
        start, end = _utc_window(window)
        window_s, periods_s = (0.0, end - start), periods_s or (longest_delay_s / 40, _LONGEST_PERIOD)
    if not longest_delay_s <= (span := window_s[1] - window_s[0]) <= 500 * longest_delay_s:
        raise InputError(
            f"longest-delay-s is {longest_delay_s:g}, for a window of {span:g} s. Use about a quarter of the window."
        )
    least_snr = (0 if window else 2) if least_snr is None else least_snr
    settings = SplitSettings(periods_s or (4.0, 50.0), window_s, longest_delay_s, method == "transverse", least_snr)
    inputs, rows, shown = as_paths(paths), [], None
    table = checked_output(Path(output), ".csv", inputs) if output else None
    with using_threads(threads), teleseisms(inputs, units, table) as held:
        if window:
            held.cut_at(start, settings.cut)
        else:
            held.cut_phases(wanted or ["SKS"], None, settings.cut)
        for found in splits(held, settings):
            rows.append(found[0])
            shown = min(shown or found, found, key=lambda own: (own[1].null, own[1].delay_error))
    if not shown:
        remedy = "Give both horizontals of a record that spans the window, which is in UTC." if window else _REMEDY
        raise nothing_left(inputs[0], "splitting", held.left_out, remedy)
    summary = {"records": len(rows), "nulls": sum(row["null"] for row in rows)}
    return measured(rows, table, lambda: split_figure(*shown, window_s, rows), summary, held.left_out)


def splitting_delays(
    paths: AnyPath | Sequence[AnyPath],
    output: AnyPath,
    *,
    phases: str | Sequence[str] = ("S", "SKS", "SKKS", "PKS"),
    axis_deg: float | None = None,
    periods_s: Sequence[float] | None = None,
    window_s: Sequence[float] | None = None,
    largest_delay_s: float | None = None,
    distances_deg: Sequence[float] | None = None,
    least_correlation: float = 0.7,
    least_snr: float = 2.0,
    units: GroundMotion | None = None,
    threads: int | None = None,
) -> Outcome:
    """Writes a table of delays across an array, by multichannel cross-correlation.

    With `axis_deg`, shear waves give the delays along and across that axis, and the splitting time. Unless they are
    given, `periods_s`, `window_s` and `largest_delay_s` are 8 to 50, -10 to 25 and 6 for shear waves, and 1 to 10,
    -5 to 15 and 3 for P waves.
    """
    check_ranges(axis_deg=(axis_deg, -360, 360), largest_delay_s=(largest_delay_s, 0.1, 30))
    check_ranges(least_correlation=(least_correlation, 0.1, 1), least_snr=(least_snr, 0, 1e3))
    check_spans(periods_s=(periods_s, 0.1, 200), window_s=(window_s, -200, 200), distances_deg=(distances_deg, 10, 180))
    wanted = _phases(phases)
    if len(kinds := {phase in COMPRESSIONAL for phase in wanted}) != 1 or (True in kinds and axis_deg is not None):
        raise InputError(f"phase is {', '.join(wanted)}. Give P waves without an axis, or shear waves, in a run each.")
    periods, window, largest = ((1.0, 10.0), (-5.0, 15.0), 3.0) if True in kinds else ((8.0, 50.0), (-10.0, 25.0), 6.0)
    periods_s, window_s = periods_s or periods, window_s or window
    if window_s[1] - window_s[0] < periods_s[0]:
        raise InputError(f"window-s spans less than the shortest period, {periods_s[0]:g} s. Lengthen it.")
    correlating = Correlating(tuple(window_s), largest_delay_s or largest, least_correlation)
    settings = DelaySettings(
        wanted, periods_s, correlating, None if axis_deg is None else np.radians(axis_deg), least_snr
    )
    table, rows, shown = checked_output(Path(output), ".csv", inputs := as_paths(paths)), [], None
    with using_threads(threads), teleseisms(inputs, units, table) as held:
        held.cut_phases(wanted, distances_deg, settings.cut)
        for gather in gathers(held, settings, strict=not distances_deg):
            rows += gather.rows
            shown = max(shown or gather, gather, key=lambda own: len(own.rows))
    if not shown:
        raise nothing_left(inputs[0], "delay", held.left_out, _REMEDY)
    held.left_out += [
        (name, "kept", "has no elevation to correct for; add its StationXML, or a table with elevation_m")
        for name in sorted({row["station"] for row in rows if np.isnan(row["elevation_km"])})
    ]
    columns = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    write_delays(table, found := Delays.of(columns), {name: columns[name] for name in ("arrival_s", "correlation")})
    summary = {
        "gathers": int(found.gathers.max()) + 1,
        "rows": len(found),
        "median_error_s": float(np.median(found.errors)),
    }
    summary |= {"splitting_times": int(np.isfinite(found.splitting).sum())} if axis_deg is not None else {}
    return finished(table, gather_figure(shown, window_s), summary, held.left_out)
