"""The check of how well source regions are predicted when cross-validation leaves them out."""

from collections.abc import Sequence
from typing import Any

from boxtomo.report.checks.finding import CheckFinding
from boxtomo.workflow.damping import DampingChoice

_LEAST_GAIN = 0.01
_MORE_EVENTS = "Add events from other directions."


def check_left_out_regions(summaries: Sequence[dict[str, Any]]) -> CheckFinding | None:
    """Flags a model whose damping could not be tested, or that predicts left-out regions no better than the start.

    `summaries` are those since data or settings last changed. Returns None if no update's damping was left to choose.
    """
    choices = [choice for choice in map(DampingChoice.of_summary, summaries) if choice and choice.folds]
    if not choices:
        return None
    last = choices[-1]
    figures: dict[str, Any] = {"events": [], "folds": last.folds, "data_error": last.data_error}
    if last.misfit is None:
        text = (
            f"The events come from {len(last.folds)} source region(s), too few to leave one out and predict it. The "
            f"update is therefore damped strongly, with a data_error of {last.data_error:g}."
        )
        consequence = "Nothing has tested the model, and its anomalies are kept faint on purpose."
        return CheckFinding("held_out", True, text, _MORE_EVENTS, consequence, figures)
    # Later updates are linearised about a model that has seen every event, so only the first is a clean test.
    misfit, before = next((c.misfit, c.misfit_before) for c in choices if c.misfit is not None and c.misfit_before)
    gain = 1 - misfit / before
    figures |= {"misfit": misfit, "first_misfit": before}
    text = (
        f"Source regions were left out in {len(last.folds)} turns. The first update from the others predicts them "
        f"with a misfit of {misfit:.3g}, from {before:.3g}: {abs(gain):.0%} {'better' if gain > 0 else 'worse'}. The "
        f"last update has a data_error of {last.data_error:g}."
    )
    if gain < _LEAST_GAIN:
        consequence = "Do not believe the updates: they hardly predict left-out events better than the start does."
        return CheckFinding("held_out", True, text, _MORE_EVENTS, consequence, figures)
    return CheckFinding("held_out", False, text, "", f"The updates predict left-out events {gain:.0%} better.", figures)
