"""The mask that a run's draws of the posterior give, with no call of `boxtomo resolution`."""

import shutil
from unittest.mock import Mock

import numpy as np
import pytest

from boxtomo import api
from boxtomo.inversion.resolution import Responses
from boxtomo.inversion.uncertainty import remaining_deviation
from boxtomo.report.findings import Findings
from boxtomo.workflow import batch, posterior
from boxtomo.workflow.history import History

from helpers.small_study import CONFIG, stamps


def resolution_finding(study, **options):
    return next(finding for finding in api.check(study, **options).findings if finding.name == "resolution")


def unmasked(study, settings=""):
    """[point, depth]"""
    (study / "boxtomo.yaml").write_text(CONFIG + settings)
    found = Findings(History.latest(study))
    return found.resolved("vs", found.study.domain.box.lattice(15), found.depths) >= 1


def test_the_mask_depends_on_depth_and_follows_its_settings(copy):
    assert resolution_finding(copy).figures["from"] == "posterior"
    by_depth = unmasked(copy, "report: {least_resolved_percent: 50}").mean(axis=0)[:-1]  # the last is not inverted
    assert np.ptp(by_depth) > 0.2
    for stricter in ("least_resolved_percent: 60", "least_paths: 12"):
        assert unmasked(copy, f"report: {{{stricter}}}").sum() < unmasked(copy).sum()
    assert unmasked(copy, "report: {least_paths: 0}").all()


def test_few_draws_tell_a_small_gain_from_none(finished):
    """The data remove a fifth of the variance, so the standard deviation falls by 10.6%."""
    model = History.latest(finished).model()
    left, removed = np.random.default_rng(0).normal(size=(2, *model.basis.shape, 24))
    draws = Responses(np.empty(0), 0.8**0.5 * left + 0.2**0.5 * removed, 0.8**0.5 * left)
    remaining = remaining_deviation(model.basis, draws, model.box.lattice(15), np.arange(60e3, 280e3, 20e3))
    assert remaining.mean() == pytest.approx(0.8**0.5, abs=0.015) and np.mean(remaining < 0.95) > 0.9


def test_a_failure_costs_only_the_draws_and_a_finished_run_makes_none(copy, monkeypatch, caplog):
    iterations = History.latest(copy).iterations
    shutil.rmtree(iterations.path(1, "folder"))
    monkeypatch.setattr(batch, "box_seismograms", None)
    monkeypatch.setattr(posterior, "responses", failing := Mock(side_effect=MemoryError("no room")))
    assert len(api.run(copy)["iterations"]) == 2 and "no room" in caplog.text
    result = resolution_finding(copy)
    assert result.figures["from"] == "paths" and "boxtomo resolution" in result.remedy
    before = stamps(copy, "iterations/*/00?/*")
    api.run(copy)
    assert failing.call_count == 1 and stamps(copy, "iterations/*/00?/*") == before


def test_a_branch_keeps_the_draws_and_damaged_ones_give_way_to_paths(copy, caplog):
    api.branch(copy, "other")
    assert resolution_finding(copy, branch="other").figures == resolution_finding(copy, branch="main").figures
    History.latest(copy, "main").iterations.path(1, "posterior").write_bytes(b"PK\3\4")
    assert resolution_finding(copy, branch="main").figures["from"] == "paths" and "posterior.npz" in caplog.text
