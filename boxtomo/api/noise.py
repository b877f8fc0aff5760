"""Ambient noise on plain files."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from functools import partial
from pathlib import Path

import numpy as np

from boxtomo.api.opening import AnyPath, as_paths, check_choice
from boxtomo.data.path_tables import PathVelocities, write_paths
from boxtomo.data.records import GroundMotion
from boxtomo.noise.continuous import Continuous, continuous_records
from boxtomo.noise.correlating import opened, stack_days, write_cleaned
from boxtomo.noise.crossings import CrossingSettings, Curve, NoCurveError, dispersion_curve
from boxtomo.noise.days import LONGEST_PERIOD, DaySettings, vertical
from boxtomo.noise.plots import cleaning_figure, crossings_figure, section_figure
from boxtomo.noise.stack import FILE_NAME, Stack, unit_spectra
from boxtomo.standalone.outcomes import Outcome, check_ranges, checked_output, finished, nothing_left
from boxtomo.support.errors import InputError
from boxtomo.support.files import ensure_writable
from boxtomo.support.locking import locked
from boxtomo.support.progress import task
from boxtomo.support.threads import using_threads

_PERIODS = 5.0, 6.0, 7.0, 8.0, 10.0, 12.0, 14.0, 16.0, 18.0, 20.0, 22.0, 25.0, 28.0, 32.0, 36.0, 40.0, 45.0, 50.0
_UNITS_REMEDY = "Records need a response, or the units if they are ground motion or all instruments are alike."


@contextmanager
def reading_records(
    paths: list[Path], units: GroundMotion | None, folder: Path, settings: DaySettings, threads: int | None
) -> Iterator[Continuous]:
    check_ranges(
        shortest_period_s=(settings.shortest_period_s, 0.5, 50),
        compliance_below_mhz=(settings.compliance_below_mhz, 0, 200),
    )
    if units:
        check_choice("units", units, GroundMotion)
    if not paths:
        raise InputError(f"{folder}: there is nothing to make it from. Name a file or a folder.")
    ensure_writable(folder / FILE_NAME)
    with locked(folder, "noise"), using_threads(threads), continuous_records(paths, units, folder) as held:
        yield held


def stack_summary(stack: Stack, counts: np.ndarray, added: int, held: Continuous, source: Path) -> dict[str, float]:
    """`counts` are each pair's windows. Raises `InputError` if there are none."""
    if not counts.any():
        remedy = f"Two stations within {stack.settings['max_distance_km']:g} km must share {stack.window_in_words}."
        raise nothing_left(source, "correlation", held.left_out, f"{remedy} {_UNITS_REMEDY}")
    return {
        "stations": len(stack.stations),
        "pairs": int(np.count_nonzero(counts)),
        "days": len(stack.days),
        "days_added": added,
        "median_windows": float(np.median(counts[counts > 0])),
    }


def noise_clean(
    paths: AnyPath | Sequence[AnyPath],
    output: AnyPath,
    *,
    units: GroundMotion | None = None,
    compliance_below_mhz: float = 0.0,
    shortest_period_s: float = 4.0,
    threads: int | None = None,
) -> Outcome:
    """Writes each station's vertical acceleration without its tilt noise, day by day, as SAC files in a folder."""
    inputs, settings = as_paths(paths), DaySettings(shortest_period_s, True, compliance_below_mhz)
    with reading_records(inputs, units, Path(output), settings, threads) as held:
        written, example = write_cleaned(held, settings)
        if not example:
            raise nothing_left(inputs[0], "vertical record", held.left_out, _UNITS_REMEDY)
        figure = cleaning_figure(*example, settings)
        return finished(Path(output), figure, {"files": len(written), "days": len(held.days)}, held.left_out)


def noise_correlate(
    paths: AnyPath | Sequence[AnyPath],
    output: AnyPath,
    *,
    units: GroundMotion | None = None,
    tilt: bool = False,
    compliance_below_mhz: float = 0.0,
    shortest_period_s: float = 4.0,
    max_distance_km: float = 2000.0,
    threads: int | None = None,
) -> Outcome:
    """Stacks the coherence of every pair of vertical channels in a folder, adding only what is not yet in it."""
    check_ranges(max_distance_km=(max_distance_km, 0.01, 6000))
    inputs, settings = as_paths(paths), DaySettings(shortest_period_s, tilt, compliance_below_mhz)
    with reading_records(inputs, units, Path(output), settings, threads) as held:
        stack = opened(Stack, held.folder, asdict(settings) | {"max_distance_km": max_distance_km})
        added = stack_days(
            held, stack, partial(vertical, settings=settings), lambda own: unit_spectra(own[1], stack.frequencies)
        )
        summary = stack_summary(stack, stack.counts, added, held, inputs[0])
        return finished(Path(output), section_figure(stack), summary, held.left_out)


def noise_dispersion(
    stack: AnyPath,
    output: AnyPath,
    *,
    periods_s: Sequence[float] = (),
    reference_km_s: float = 3.9,
    reference_periods_s: Sequence[float] = (25.0, 30.0),
    slowest_km_s: float = 0.3,
    slowest_long_km_s: float = 1.5,
    long_period_s: float = 17.0,
) -> Outcome:
    """Writes a table of the phase velocities of Rayleigh waves between stations, from the folder of a stack.

    Of the branches, the one nearest `reference_km_s` between the two `reference_periods_s` is taken. Arrivals slower
    than `slowest_km_s` are cut, and from `long_period_s` on those slower than `slowest_long_km_s`.
    """
    table, stacked = checked_output(Path(output), ".csv", [Path(stack)]), Stack.load(Path(stack))
    limits = stacked.settings["shortest_period_s"], LONGEST_PERIOD
    check_ranges(
        period=(list(periods_s), *limits),
        reference_periods_s=(list(reference_periods_s), *limits),
        reference_km_s=(reference_km_s, 0.1, 6),
        slowest_km_s=(slowest_km_s, 0.05, 4),
        slowest_long_km_s=(slowest_long_km_s, 0.05, 4),
        long_period_s=(long_period_s, 0.5, LONGEST_PERIOD),
    )
    periods = np.unique(np.array(list(periods_s) or [own for own in _PERIODS if own >= limits[0]], float))
    settings = CrossingSettings(
        (periods[0], periods[-1]),
        1e3 * reference_km_s,
        (min(reference_periods_s), max(reference_periods_s)),
        1e3 * slowest_km_s,
        1e3 * max(slowest_km_s, slowest_long_km_s),
        long_period_s,
    )
    rows, names, left_out, curves = [], [], [], dict[int, Curve]()
    with task("Zero crossings") as progress:
        for pair, distance in enumerate(stacked.distances):
            first, second = (stacked.stations[number] for number in stacked.pairs[pair])
            subject, places = (
                f"{first.name} {second.name}",
                (first.latitude, first.longitude, second.latitude, second.longitude),
            )
            try:
                if not stacked.counts[pair]:
                    raise NoCurveError("the stations share no window")
                curves[pair] = dispersion_curve(stacked.sums[pair] / stacked.counts[pair], distance, settings)
            except NoCurveError as reason:
                left_out.append((subject, "", str(reason)))
                continue
            for period, velocity, error in zip(periods, *curves[pair].at(periods), strict=True):
                if distance >= period * velocity:
                    rows.append([*places, period, velocity / 1e3, error / 1e3, 0])
                    names.append((first.name, second.name))
                else:
                    why = "beyond the pair's sound zeros" if np.isnan(velocity) else "under a wavelength apart"
                    left_out.append((subject, f"{period:g} s", why))
            progress((pair + 1) / len(stacked.pairs))
    if not rows:
        raise nothing_left(Path(stack), "phase velocity", left_out, "Stack more days, or change the reference.")
    measured = PathVelocities.of(rows)
    write_paths(table, measured, dict(zip(("station1", "station2"), zip(*names, strict=True), strict=True)))
    best = max(curves, key=lambda pair: np.ptp(np.log(curves[pair].frequencies)))
    figure = crossings_figure(stacked, best, curves[best], settings, measured)
    return finished(table, figure, {"velocities": len(rows), "pairs": len(set(names))}, left_out)
