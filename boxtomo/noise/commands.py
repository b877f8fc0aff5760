"""The commands on ambient noise: each reads its inputs, measures, and returns or writes its result."""

import tempfile
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, astuple
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np

from boxtomo.data.path_tables import PathVelocities, path_columns
from boxtomo.ingest.finding import Notes
from boxtomo.noise import plots, settings
from boxtomo.noise.branches import choose_branches
from boxtomo.noise.continuous import Continuous
from boxtomo.noise.correlating import clean_days, stack_days
from boxtomo.noise.correlation_files import CORRELATIONS_REMEDY
from boxtomo.noise.crossings import Curve, dispersion_curve
from boxtomo.noise.days import DaySettings, StationDay, three_components, vertical
from boxtomo.noise.ellipticity import Ratios, reciprocal, station_mean, zh_ratios
from boxtomo.noise.ftan import Ridge, analyse, filter_frequencies
from boxtomo.noise.narrow_bands import Lags, UnmeasurableError
from boxtomo.noise.normalising import shared_spectra
from boxtomo.noise.pairs import Pair, read_pairs, stack_pairs
from boxtomo.noise.stack import Stack, unit_spectra
from boxtomo.noise.tensor import TensorStack
from boxtomo.standalone.commands import command
from boxtomo.standalone.outcomes import Outcome, columns_of, finished, finished_table, nothing_left
from boxtomo.standalone.sac_folders import SacFolder
from boxtomo.standalone.settings import check_range
from boxtomo.support.errors import InputError
from boxtomo.support.progress import tracked
from boxtomo.support.threads import map_in_batches

Result = TypeVar("Result")

_RATIO_PERIODS = 8.0, 10.0, 12.0, 14.0, 16.0, 18.0, 20.0, 22.0, 25.0
_FTAN_PERIODS = *_RATIO_PERIODS, 28.0, 32.0, 36.0, 40.0
_CROSSING_PERIODS = 5.0, 6.0, 7.0, *_FTAN_PERIODS, 45.0, 50.0
_ABOVE_SHORTEST = 1.3  # a filter's period over the shortest that a stack has
_PAIRS_AT_ONCE = 64
_BEYOND_ZEROS = "the period lies outside the range of the pair's usable zero crossings"
_UNITS_REMEDY = "Records need a response, or the units if they are ground motion or all instruments are alike."


@command(settings.CleanOptions, lock="noise")
def noise_clean(options: settings.CleanOptions) -> Outcome:
    """Remove tilt and compliance noise from each station's vertical, day by day.

    The result is a Stream of acceleration in m/s^2, with a trace for each gap-free segment.
    """
    preparation = DaySettings(options.shortest_period_s, True, options.compliance_below_mhz)
    cleaned = SacFolder(options.output)
    with Continuous.opened(options.paths, options.units, options.output) as records:
        records.index(options.paths, options.output)
        example = clean_days(records, preparation, cleaned)
    if not example:
        raise nothing_left(options.paths[0], "vertical record", records.left_out, _UNITS_REMEDY)
    summary = {"files": len(cleaned.files), "days": len(records.days)}
    figure = partial(plots.cleaning_figure, *example, preparation)
    return finished(options.output, figure, summary, records.left_out, result=cleaned.stream)


def _stacked(
    options: settings.CorrelateOptions | settings.TensorOptions,
    stack: Stack,
    preparation: DaySettings,
    spectra_of: Callable[[StationDay], np.ndarray | None],
) -> tuple[dict[str, float], Notes]:
    """Add the records to a stack, and return its summary and what was left out."""
    with Continuous.opened(options.paths, options.units, stack.folder) as records:
        records.index(options.paths, stack.folder)
        added = stack_days(records, stack, preparation, spectra_of)
    windows = stack.vertical_counts[stack.vertical_counts > 0]
    if not windows.size:
        remedy = f"Two stations within {options.max_distance_km:g} km must share {stack.window_in_words}."
        raise nothing_left(options.paths[0], "correlation", records.left_out, f"{remedy} {_UNITS_REMEDY}")
    summary = {"stations": len(stack.stations), "pairs": windows.size, "days": len(stack.days), "days_added": added}
    return {**summary, "median_windows": float(np.median(windows))}, records.left_out


@command(settings.CorrelateOptions, lock="noise")
def noise_correlate(options: settings.CorrelateOptions) -> Outcome:
    """Stack the coherence of every pair of vertical channels in a folder, adding only what is not yet in it.

    The result is a Dataset with `sums` on `pair` and `frequency`, and the `counts` of windows in them.
    """
    preparation = DaySettings(options.shortest_period_s, options.tilt, options.compliance_below_mhz)
    stack = Stack.opened(options.output, asdict(preparation) | {"max_distance_km": options.max_distance_km})

    def spectra_of(day: StationDay) -> np.ndarray | None:
        motion = vertical(day)
        return None if motion is None else unit_spectra(motion[1], stack.frequencies)

    summary, left_out = _stacked(options, stack, preparation, spectra_of)
    return finished(options.output, plots.section_figure(stack), summary, left_out, result=stack.dataset)


@command(settings.TensorOptions, lock="noise")
def noise_tensor(options: settings.TensorOptions) -> Outcome:
    """Stack the nine components of every pair's correlation in a folder, adding only what is not yet in it.

    The result is a Dataset with `sums` on `frequency`, `pair` and the two components, and the `counts` of hours.
    """
    stack = TensorStack.opened(options.output, options.model_dump(include={"shortest_period_s", "max_distance_km"}))

    def spectra_of(day: StationDay) -> np.ndarray | None:
        motion = three_components(day)
        return None if motion is None else shared_spectra(motion, stack.frequencies)

    summary, left_out = _stacked(options, stack, DaySettings(options.shortest_period_s), spectra_of)
    summary["median_windows"] = round(summary["median_windows"])
    summary["pairs_with_nine_components"] = int(np.count_nonzero(stack.counts[:, 0]))
    return finished(options.output, plots.tensor_figure(stack), summary, left_out, result=stack.dataset)


def _periods(given: Sequence[float], usual: Sequence[float], shortest: float, longest: float) -> np.ndarray:
    """Return the periods to measure in s, rising: those given, or else the usual ones that the stack has."""
    check_range("period", given, shortest, longest)
    if not (periods := given or [period for period in usual if period >= shortest]):
        raise InputError(f"The stack has no period under {shortest:g} s. Choose longer ones with --period.")
    return np.unique(periods)


def _each_pair(
    label: str, pairs: list[Pair], measure: Callable[[int], Result], left_out: Notes
) -> Iterator[tuple[int, Result]]:
    """Measure pairs by their numbers in parallel, and yield the results. Note the pairs that give none."""

    def attempt(number: int) -> Result | UnmeasurableError:
        try:
            return measure(number)
        except UnmeasurableError as reason:
            return reason.with_traceback(None)

    for number, result in enumerate(map_in_batches(attempt, tracked(label, range(len(pairs))), _PAIRS_AT_ONCE)):
        if isinstance(result, UnmeasurableError):
            left_out.append((pairs[number].name, "", str(result)))
        else:
            yield number, result


def _path_table(rows: list[tuple], further: Sequence[str] = ()) -> tuple[PathVelocities, dict]:
    """Return the velocities and the table's columns for rows of pair, period, velocity, error and `further` values."""
    numbers = [[*pair.places, period, velocity / 1e3, error / 1e3, 0] for pair, period, velocity, error, *_ in rows]
    velocities = PathVelocities.of(numbers)
    others = [(row[0].first.name, row[0].second.name, *row[4:]) for row in rows]
    return velocities, path_columns(velocities, {}) | columns_of(("station1", "station2", *further), others)


@command(settings.DispersionOptions)
def noise_dispersion(options: settings.DispersionOptions) -> Outcome:
    """Measure the phase velocities of Rayleigh waves between stations, from the zeros of their stacked coherence.

    The result is a DataFrame that `surface_map` takes.
    """
    stack = Stack.load(options.stack)
    limits = stack.settings["shortest_period_s"], settings.LONGEST_PERIOD
    periods = _periods(options.periods_s, _CROSSING_PERIODS, *limits)
    check_range("reference-periods-s", options.reference_periods_s, *limits)
    pairs = stack_pairs(stack)
    distances = stack.distances

    def curve_of(number: int) -> Curve:
        if not stack.counts[number]:
            raise UnmeasurableError("the stations share no window")
        coherence = stack.sums[number] / stack.counts[number]
        return dispersion_curve(coherence, distances[number], (periods[0], periods[-1]), options)

    rows = []
    curves = {}
    left_out = Notes()
    for number, curve in _each_pair("Zero crossings", pairs, curve_of, left_out):
        curves[number] = curve
        for period, velocity, error in zip(periods, *curve.at(periods), strict=True):
            if distances[number] >= period * velocity:
                rows.append((pairs[number], period, velocity, error))
            else:
                reason = _BEYOND_ZEROS if np.isnan(velocity) else "under a wavelength apart"
                left_out.append((pairs[number].name, f"{period:g} s", reason))
    if not rows:
        raise nothing_left(options.stack, "phase velocity", left_out, "Stack more days, or change the reference.")
    velocities, columns = _path_table(rows)
    widest = max(curves, key=lambda number: np.ptp(np.log(curves[number].frequencies)))
    figure = partial(plots.crossings_figure, stack, widest, curves[widest], options, velocities)
    summary = {"velocities": len(rows), "pairs": len({row[0] for row in rows})}
    return finished_table(options.output, columns, figure, summary, left_out)


def _sound_ratios(
    stack: TensorStack, periods: np.ndarray, criteria: settings.RatioCriteria, left_out: Notes
) -> dict[tuple[str, int], list[tuple[float, float]]]:
    """Return each accepted Z/H ratio with its relative error, by the station's name and the period's number."""
    pairs = stack_pairs(stack)
    distances = stack.distances

    def at_both_ends(number: int) -> list[Ratios]:
        if not stack.counts[number, 0]:
            raise UnmeasurableError("the stations share no hour of three components")
        tensor = stack.rotated(number)
        lags = Lags(stack.window, stack.frequencies, stack.window / 2, distances[number], 1e3 * criteria.slowest_km_s)
        return [zh_ratios(oriented, lags, periods, criteria) for oriented in (reciprocal(tensor), tensor)]

    accepted = defaultdict(list)
    for number, both in _each_pair("Z/H ratios", pairs, at_both_ends, left_out):
        names = pairs[number].first.name, pairs[number].second.name
        for name, other, ratios in zip(names, names[::-1], both, strict=True):
            for band, reason in enumerate(ratios.reasons):
                if reason:
                    left_out.append((name, f"{periods[band]:g} s from {other}", reason))
                else:
                    accepted[name, band].append((ratios.values[band], ratios.errors[band]))
    return accepted


@command(settings.EllipticityOptions)
def noise_ellipticity(options: settings.EllipticityOptions) -> Outcome:
    """Measure the Z/H ratio of Rayleigh waves at each station, from a stack of correlation tensors.

    The result is a DataFrame that `crust_invert` takes as `zh`.
    """
    stack = TensorStack.load(options.tensor)
    periods = _periods(options.periods_s, _RATIO_PERIODS, _ABOVE_SHORTEST * stack.settings["shortest_period_s"], 100)
    left_out = Notes()
    if not (ratios := _sound_ratios(stack, periods, options, left_out)):
        remedy = "Stack more days of three components, or change --period or --min-snr."
        raise nothing_left(options.tensor, "Z/H ratio", left_out, remedy)
    rows = []
    for station in sorted(stack.stations, key=lambda station: station.name):
        for band, period in enumerate(periods.tolist()):
            if values := ratios.get((station.name, band)):
                mean, error = np.round(station_mean(*np.transpose(values)), 5)
                rows.append((*astuple(station)[:3], period, mean, max(error, 1e-5), len(values)))
            else:
                left_out.append((station.name, f"{period:g} s", "the station has no sound pair at that period"))
    table = columns_of(("station", "latitude", "longitude", "period_s", "zh", "error", "pairs"), rows)
    summary: dict[str, float] = {"stations": len(set(table["station"])), "ratios": len(rows)}
    summary["median_pairs"] = float(np.median(table["pairs"]))
    return finished_table(options.output, table, lambda: plots.ellipticity_figure(table), summary, left_out)


def _branches(ridges: dict[Pair, Ridge], reference: np.ndarray, left_out: Notes) -> dict[Pair, int]:
    """Return the whole cycles to add to each ridge, and note the pairs for which that is in doubt."""
    ends = np.array([(pair.first.point, pair.second.point) for pair in ridges])
    branches = choose_branches(list(ridges.values()), ends, np.array([pair.distance for pair in ridges]), reference)
    doubt = f"its branch is in doubt; {'correct the' if reference.size else 'give a'} --reference"
    left_out += [(pair.name, "", doubt) for pair, branch in zip(ridges, branches, strict=True) if branch is None]
    return {pair: branch for pair, branch in zip(ridges, branches, strict=True) if branch is not None}


@command(settings.FtanOptions)
def noise_ftan(options: settings.FtanOptions) -> Outcome:
    """Measure the phase and group velocities of Rayleigh waves between stations, by frequency-time analysis.

    The result is a DataFrame that `surface_map` takes.
    """
    reference = np.reshape(sorted(options.reference), (-1, 2)).T * [[1], [1e3]]
    periods = np.unique(options.periods_s or _FTAN_PERIODS)
    centres = filter_frequencies(np.r_[periods, reference[0]])
    slowest = 1e3 * options.slowest_km_s
    min_snr = options.min_snr
    rows = []
    left_out = Notes()
    with tempfile.TemporaryDirectory() as scratch:
        pairs = read_pairs(options.paths, options.output, centres[-1], Path(scratch), left_out)
        traced = _each_pair("FTAN", pairs, lambda n: analyse(*pairs[n].read(slowest), centres, min_snr), left_out)
        ridges = {pairs[number]: ridge for number, ridge in traced}
        branches = _branches(ridges, reference, left_out)
        for pair, branch in branches.items():
            ridge = ridges[pair]
            values = ridge.at(periods, branch, pair.distance).T.tolist()
            reasons = ridge.rejections(periods, branch, pair.distance, min_snr, options.min_wavelengths)
            for period, (velocity, error, group, snr), reason in zip(periods, values, reasons, strict=True):
                if reason:
                    left_out.append((pair.name, f"{period:g} s", reason))
                else:
                    rows.append((pair, period, velocity, error, round(group / 1e3, 5), round(snr, 1), ridge.side))
        if not rows:
            remedy = "Stack more days, or change --period or --min-snr." if pairs else CORRELATIONS_REMEDY
            if len(branches) < len(ridges):
                remedy = "Give a long period and the region's phase velocity there, such as --reference 40 3.9."
            raise nothing_left(options.paths[0], "phase velocity", left_out, remedy)
        counts = Counter(row[0] for row in rows)
        best = max(counts, key=lambda pair: (counts[pair], pair.distance))
        velocities, columns = _path_table(rows, ("group_velocity_km_s", "snr", "side"))
        figure = partial(plots.ftan_figure, best.name, *best.read(slowest), ridges[best], branches[best], velocities)
    return finished_table(options.output, columns, figure, {"velocities": len(rows), "pairs": len(counts)}, left_out)
