"""Checks whether there are enough data for the unknowns, and how much of the box they resolve."""

import numpy as np

from boxtomo.earth import geometry
from boxtomo.earth.model import PARAMETERS
from boxtomo.report.checks.finding import CheckFinding
from boxtomo.report.coverage import path_counts
from boxtomo.report.findings import Findings
from boxtomo.workflow.schedule import step_of, stored_step

_MIN_EVENTS = 5
_MIN_PACKETS_PER_UNKNOWN = 2
_MIN_SPREAD_DEG = 60
_SPREAD_SHARE = 0.9  # of the paths
_MIN_PATHS = 3
_MIN_CROSSING_DEG = 45
_MIN_RESOLVED_SHARE = 1 / 3
_LATTICE_SIZE = 31
_NO_CROSSING = "No paths cross, so no anomaly can be placed along them."


def _inverted_fields(results: Findings) -> list[str]:
    """Returns the fields that the updates have inverted, or before any update those that the first will."""
    steps = [stored_step(summary) for summary in results.summaries if summary["iteration"]]
    fields = {name.replace("vsh", "xi") for step in steps or [step_of(results.study, 1)] for name in step.fields}
    priors = results.study.parameters.priors(sorted(fields))
    return [name for name, prior in zip(sorted(fields), priors, strict=True) if prior.deviation]


def _independent_unknowns(results: Findings) -> int:
    """Returns how many of the prior's correlation volumes the box holds, summed over the inverted fields.

    The square of a correlation exp(-r^2 / 2 L^2) integrates to pi L^2 over a plane, and to sqrt(pi) L along a line.
    Unlike the number of spline coefficients, this does not grow when the knots are set closer than the prior needs.
    """
    domain = results.study.domain
    area = np.prod(2 * domain.box.half_size * domain.earth.radius)
    thickness = np.ptp(results.depths)
    volumes = [
        max(1, area / (np.pi * prior.horizontal_length**2))
        * max(1, thickness / (np.sqrt(np.pi) * prior.vertical_length))
        for prior in results.study.parameters.priors(_inverted_fields(results))
    ]
    return round(sum(volumes))


def direction_spread_deg(azimuths_deg: np.ndarray) -> float:
    """Returns the narrowest range of directions that holds 90% of these. Opposite directions count as the same."""
    if not azimuths_deg.size:
        return 0.0
    ordered = np.sort(azimuths_deg % 180)
    last = int(np.ceil(_SPREAD_SHARE * ordered.size)) - 1
    return float(np.min(np.r_[ordered, ordered + 180][last : last + ordered.size] - ordered))


def _path_azimuths_deg(results: Findings) -> np.ndarray:
    """Returns each used path's direction at its station, or at its source if the station lies outside the box."""
    box = results.study.domain.box
    azimuths = [np.empty(0)]
    for event in results.paths:
        receivers = event.receivers[event.accepted.any(axis=1)]
        ends = np.where(box.contains(receivers)[:, None], receivers, event.source)
        poles = geometry.normalised(np.cross(event.source, receivers))
        azimuths.append(box.azimuth(ends, np.cross(poles, ends)))
    return np.degrees(np.concatenate(azimuths))


def _further_data(results: Findings) -> str:
    last = results.summaries[-1]
    return " Dispersion maps and your own data terms are not counted." if last["dispersion"] or "terms" in last else ""


def check_amount_of_data(results: Findings) -> CheckFinding:
    """Flags too few events, too few packets for the unknowns, and paths that nearly all run one way."""
    packets = results.summaries[-1]["wavepackets"]
    events = sum(bool(event.accepted.any()) for event in results.paths)
    unknowns = _independent_unknowns(results)
    width_km = np.round(2 * results.study.parameters.priors()[0].horizontal_length / 1e3, -1)
    spread = direction_spread_deg(_path_azimuths_deg(results))
    figures = {
        "wavepackets": packets,
        "events": events,
        "independent_unknowns": unknowns,
        "direction_spread_deg": spread,
    }
    text = (
        f"{packets} wavepacket(s) of {events} event(s) are inverted for about {unknowns} independent unknowns, "
        f"each about {width_km:.0f} km wide. The paths' directions span {spread:.0f} of 180 degrees."
        f"{_further_data(results)}"
    )
    shortages = {}
    if events < _MIN_EVENTS:
        shortages["events"] = f"Use {_MIN_EVENTS} events or more."
    if packets < _MIN_PACKETS_PER_UNKNOWN * unknowns:
        shortages["wavepackets"] = (
            f"Use {_MIN_PACKETS_PER_UNKNOWN * unknowns} wavepackets or more; or ask for less, with a smaller box, "
            "fewer parameters or longer correlation lengths."
        )
    if spread < _MIN_SPREAD_DEG:
        shortages["directions"] = f"Add events whose paths cross the others at {_MIN_SPREAD_DEG} degrees or more."
    if not shortages:
        return CheckFinding("amount_of_data", False, text, figures=figures | {"too_few": []})
    *others, last = shortages
    lacking = f"{', '.join(others)} and {last}" if others else last
    consequence = (
        f"There are too few {lacking}, so the model's shapes and depths owe more to the prior than to the data."
    )
    if events == 1:
        consequence = "One event is too few for a model: its own errors cannot be told from structure."
    return CheckFinding(
        "amount_of_data",
        True,
        f"{text} That is too few {lacking}.",
        " ".join(shortages.values()),
        consequence,
        figures | {"too_few": list(shortages)},
    )


def crossed_cells(counts: np.ndarray) -> np.ndarray:
    """Returns which cells have three paths or more, of which two cross at 45 degrees or more.

    `counts` [..., sector] are the paths through each cell, by direction around the whole circle.
    """
    sectors = counts.shape[-1] // 2
    present = counts[..., :sectors] + counts[..., sectors:] > 0
    turns = range(int(np.ceil(_MIN_CROSSING_DEG * sectors / 180)), sectors // 2 + 1)
    crossing = np.any([present & np.roll(present, turn, axis=-1) for turn in turns], axis=(0, -1))
    return crossing & (counts.sum(axis=-1) >= _MIN_PATHS)


def _crossed_shares(results: Findings) -> dict[str, float]:
    """Returns the share of the box's area in which paths cross, for Vs and for xi."""
    counts = path_counts(results.study.domain.box, results.paths, results.cell)
    rayleigh = counts[:2].max(axis=0)
    love = counts[2]
    return {
        "vs": float(crossed_cells(np.maximum(rayleigh, love)).mean()),
        "xi": float(np.mean(crossed_cells(rayleigh) & crossed_cells(love))),
    }


def _resolved_by_paths(results: Findings) -> tuple[float, str, str, dict]:
    shares = _crossed_shares(results)
    text = f"Paths cross in {shares['vs']:.0%} of the box's area"
    if "xi" in _inverted_fields(results):
        text += f", and both Love and Rayleigh paths, which xi needs, in {shares['xi']:.0%}"
    text += f". No more can be resolved, and paths say nothing of depth.{_further_data(results)}"
    consequence = (
        f"Interpret the model only where paths cross, in {shares['vs']:.0%} of the box's area, and its depths only "
        "after boxtomo resolution."
    )
    if not shares["vs"]:
        consequence = _NO_CROSSING
    figures = {"from": "paths"} | {f"{name}_area_percent": 100 * share for name, share in shares.items()}
    return shares["vs"], text, consequence, figures


def _resolved_by_posterior(results: Findings) -> tuple[float, str, str, dict]:
    threshold = results.study.config.report.least_resolved_percent
    depths_km = results.depths / 1e3
    percent = results.resolved_percent(results.study.domain.box.lattice(_LATTICE_SIZE), results.depths)
    by_depth = dict(zip(PARAMETERS, np.mean(percent > threshold, axis=1), strict=True))
    crossed = _crossed_shares(results)["vs"]
    typical = float(np.median(percent, axis=1).max())
    figures: dict = {"from": "posterior", "crossed_area_percent": 100 * crossed, "median_reduction_percent": typical}
    clauses = []
    for name, symbol in zip(PARAMETERS, ("Vs", "xi"), strict=True):
        shares = by_depth[name]
        levels = depths_km[(shares > 0) & (shares >= shares.max() / 2)]
        figures[f"{name}_area_percent"] = 100 * float(shares.max())
        figures[f"{name}_depths_km"] = levels[[0, -1]].tolist() if levels.size else None
        if levels.size:
            span = f"{levels[0]:.0f} to {levels[-1]:.0f} km"
            clauses.append(f"{symbol} in up to {shares.max():.0%} of the box's area, mainly from {span}")
    resolved = ", and ".join(clauses) or "nothing"
    where = f"for {resolved}" if clauses else "nowhere"
    text = (
        f"The data lower the prior's standard deviation by over {threshold:g}% {where}. At the best depth they "
        f"lower it by a median of {typical:.0f}%. Paths cross in {crossed:.0%} of the area.{_further_data(results)}"
    )
    share = float(max(shares.max() for shares in by_depth.values()))
    # Paths that do not cross lower the deviation all along them, but cannot place an anomaly.
    if crossed < min(share, _MIN_RESOLVED_SHARE) and not _further_data(results):
        consequence = f"Paths cross in only {crossed:.0%} of the box's area, and elsewhere no anomaly can be placed."
        return crossed, text, consequence if crossed else _NO_CROSSING, figures
    return share, text, f"The data resolve {resolved}.", figures


def check_resolution(results: Findings) -> CheckFinding:
    """Says how much of the box is resolved, and flags under a third of its area."""
    share, text, consequence, figures = (_resolved_by_posterior if results.draws else _resolved_by_paths)(results)
    is_little = share < _MIN_RESOLVED_SHARE
    remedies = []
    if is_little:
        remedies.append("Add stations, or events from other directions; or interpret only the part that is resolved.")
    if not results.draws:
        remedies.append("boxtomo resolution finds what the latest model resolves at each depth.")
    return CheckFinding("resolution", is_little, text, " ".join(remedies), consequence, figures)
