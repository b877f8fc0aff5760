"""Checks for stations whose gain, orientation or clock is wrong."""

from boxtomo.measure.station_errors import MIN_EVENTS, StationErrors
from boxtomo.report.checks.finding import CheckFinding
from boxtomo.report.findings import Findings
from boxtomo.support.errors import listed

_MAX_DESCRIBED = 6
_MIRRORS = {0: "its east component reversed", 90: "its horizontals swapped", 180: "its north component reversed"}
_REMEDIES = {
    "gain": "For a gain, correct the response in the StationXML, or else the records' scale, and add the files again.",
    "polarity": "List a reversed vertical under measurement.reversed, as NET.STA.*.??Z.",
    "mirrored": "List a reversed horizontal under measurement.reversed; correct swapped ones in the StationXML.",
    "rotation": "For a rotation, add the angle to the horizontals' azimuths in the StationXML, and add it again.",
    "clock": "For a clock, shift the records' samples within the same start and end times, and add them again.",
}


def _described(station: StationErrors) -> str:
    """Returns a sentence such as "IU.ANMO has a clock that is 15.2 +- 0.4 s late."."""
    problems = station.problems.split()
    clauses = []
    if "gain" in problems:
        gains = {
            "vertical": (station.vertical_gain, station.vertical_gain_error),
            "horizontal": (station.horizontal_gain, station.horizontal_gain_error),
        }
        clauses += [f"a {name} gain of {abs(gain):g} +- {error:.1g}" for name, (gain, error) in gains.items() if gain]
    if "polarity" in problems:
        clauses.append("a reversed vertical")
    if "mirrored" in problems and station.rotation_deg is not None:
        nearest = 30 * round(station.rotation_deg / 30) % 360
        clauses.append(_MIRRORS.get(nearest, "one horizontal reversed, or the two swapped"))
    if "rotation" in problems:
        clauses.append(f"horizontals rotated by {station.rotation_deg} +- {station.rotation_error_deg} degrees")
    if "clock" in problems and station.clock_s:
        sense = "late" if station.clock_s > 0 else "early"
        clauses.append(f"records that are {abs(station.clock_s):.1f} +- {station.clock_error_s:.1f} s {sense}")
    return f"{station.station} has {' and '.join(clauses)}."


def check_stations(results: Findings) -> CheckFinding:
    """Flags the stations with a gain, a polarity, a rotation or a clock error that no structure explains."""
    stations = results.station_errors
    if stations is None:
        text = "This iteration was made by an earlier release, which did not estimate the stations' errors."
        return CheckFinding("stations", False, text, "The next update that boxtomo run makes will have them.")
    counts = {
        "gain": sum(s.vertical_gain is not None or s.horizontal_gain is not None for s in stations),
        "orientation": sum(s.rotation_deg is not None for s in stations),
        "clock": sum(s.clock_s is not None for s in stations),
    }
    faulty = [station for station in stations if station.problems]
    figures = {
        "stations": len(stations),
        "estimated": counts,
        "problems": {station.station: station.problems.split() for station in faulty},
    }
    if not any(counts.values()):
        text = f"No station's errors can be estimated. That takes {MIN_EVENTS} events, from two directions or more."
        return CheckFinding("stations", False, text, figures=figures)
    text = (
        f"Of {len(stations)} stations, the gain is estimated at {counts['gain']}, the orientation at "
        f"{counts['orientation']} and the clock at {counts['clock']}."
    )
    if not faulty:
        return CheckFinding(
            "stations", False, f"{text} None is clearly beyond what structure explains.", figures=figures
        )
    sentences = [text, *map(_described, faulty[:_MAX_DESCRIBED])]
    if len(faulty) > _MAX_DESCRIBED:
        sentences.append(f"The iteration's stations.csv has {len(faulty) - _MAX_DESCRIBED} more.")
    problems = {problem for station in faulty for problem in station.problems.split()}
    remedies = [remedy for problem, remedy in _REMEDIES.items() if problem in problems]
    remedies.append("Or list the station under exclude.stations. Then run again.")
    consequence = (
        f"Doubt the model near {listed([station.station for station in faulty])}: a station's own errors are mapped "
        "into it, or cost it that station's records."
    )
    return CheckFinding("stations", True, " ".join(sentences), " ".join(remedies), consequence, figures)
