"""Runs every check on an iteration, and sums them up in plain words."""

from dataclasses import dataclass

from boxtomo.report.checks.finding import CheckFinding
from boxtomo.report.checks.fits import check_calibration, check_fit, check_held_out, check_shared_delay
from boxtomo.report.checks.sampling import check_amount_of_data, check_resolution
from boxtomo.report.checks.speeds import check_speeds
from boxtomo.report.checks.stations import check_stations
from boxtomo.report.findings import Findings

_CHECKS = (
    check_fit, check_calibration, check_held_out, check_speeds, check_shared_delay, check_stations,
    check_amount_of_data, check_resolution,
)  # fmt: skip


@dataclass(frozen=True)
class CheckResult:
    branch: str
    iteration: int
    flags: tuple[str, ...]
    """The names of the findings that are reasons to doubt the model."""
    verdict: str
    """What can be believed."""
    findings: tuple[CheckFinding, ...]


def check_iteration(results: Findings) -> CheckResult:
    """Checks the newest of the iterations in `results`, which must have been measured."""
    findings = tuple(check(results) for check in _CHECKS)
    flags = tuple(finding.name for finding in findings if finding.flag)
    opening = f"{len(flags)} of {len(findings)} checks raise a flag." if flags else "No check raises a flag."
    sentences = [opening] if results.newest else [opening, "This is the starting model, which no update has changed."]
    flags_first = sorted(findings, key=lambda finding: not finding.flag)
    sentences += [finding.consequence for finding in flags_first if finding.consequence]
    return CheckResult(results.history.selection.branch.name, results.newest, flags, " ".join(sentences), findings)
