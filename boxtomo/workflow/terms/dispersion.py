"""A study's maps of group velocity, their fit, and the crust that they give."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from boxtomo.earth.model import EarthModel
from boxtomo.earth.smooth_crust import CRUST_PARAMETERS
from boxtomo.inversion.compressed_jacobian import CompressedJacobian
from boxtomo.inversion.crust_fit import CrustFit, fit_crust, prior_root
from boxtomo.inversion.dispersion import CellCurves
from boxtomo.inversion.gauss_newton import Jacobian
from boxtomo.inversion.objective import Evaluation, Stage
from boxtomo.support.errors import InputError
from boxtomo.support.files import read_arrays, write_arrays
from boxtomo.support.keys import loose_digest
from boxtomo.support.progress import task
from boxtomo.workflow.store.cache import is_whole
from boxtomo.workflow.store.models import model_folder
from boxtomo.workflow.study import OpenStudy


@dataclass(frozen=True, eq=False)
class Dispersion:
    """Maps of group or phase velocity as a data term, with one group."""

    study: OpenStudy
    curves: CellCurves
    _latest: dict[Path, np.ndarray] = field(default_factory=dict, init=False)

    def evaluate(self, m: np.ndarray, stage: Stage) -> Evaluation:
        model = stage.parametrisation.earth(m)
        folder = model_folder(self.study, model)
        if folder not in self._latest:
            self._latest.clear()
            self._latest[folder] = self.curves.residuals(model)
        return DispersionFit(self, model, self._latest[folder])


@dataclass(frozen=True, eq=False)
class DispersionFit(Evaluation):
    term: Dispersion
    model: EarthModel
    residuals: np.ndarray
    """ln(observed / predicted) [cell, datum], with NaN where a cell has no value."""

    @property
    def _inverse_variance(self) -> float:
        return (100 / self.term.study.config.dispersion.error_percent) ** 2

    @property
    def misfits(self) -> Mapping[str, float]:
        return {"": self._inverse_variance * float(np.nansum(self.residuals**2))}

    def jacobians(self) -> Mapping[str, Jacobian]:
        study = self.term.study
        key = loose_digest(self.term.curves, self.model.basis, self._inverse_variance)
        path = study.store.cache_path(
            "kernels", "dispersion", key, suffix=".npz", under=model_folder(study, self.model)
        )
        if not is_whole(path):
            self.term.curves.jacobian(self.model, self._inverse_variance).save(path)
        return {"": CompressedJacobian.load(path)}

    def summary(self) -> dict[str, Any]:
        def fit(values: np.ndarray) -> dict[str, Any]:
            return {
                "values": int(np.isfinite(values).sum()),
                "rms_percent": float(100 * np.sqrt(np.nanmean(values**2))),
            }

        curves = self.term.curves
        maps = [
            {"wave": "love" if love else "rayleigh", "period_s": float(period), **fit(column)}
            for love, period, column in zip(curves.love, curves.periods, self.residuals.T, strict=True)
            if np.isfinite(column).any()
        ]
        return {"cells": len(curves.cells), **fit(self.residuals), "maps": maps}


def crust_curves(study: OpenStudy) -> CellCurves:
    longest = study.config.inversion.crust.longest_period_s
    if study.curves is None or not (curves := study.curves.up_to(longest)).cells.size:
        raise InputError(
            f"{study.config_path}: the homogenised crust needs group velocities up to {longest:g} s within the box. "
            "Set dispersion.rayleigh or dispersion.love, or raise inversion.crust.longest_period_s."
        )
    return curves


def crust_fit(study: OpenStudy, model: EarthModel) -> CrustFit:
    settings, error = study.config.inversion.crust, study.config.dispersion.error_percent / 100
    root = prior_root(settings.vs_deviation_percent / 100, settings.xi_deviation_percent / 100)
    with task("Crust") as progress:
        return fit_crust(model, crust_curves(study), root, error, settings.samples, progress)


def with_crust(study: OpenStudy, model: EarthModel, fit: np.ndarray) -> EarthModel:
    """`fit` is [cell with data, parameter]. Other cells keep the crust that they started with."""
    assert study.domain.terrain.crust is not None
    change = np.zeros((*study.domain.terrain.crust.thickness.shape, CRUST_PARAMETERS), np.float32)
    change.reshape(-1, CRUST_PARAMETERS)[crust_curves(study).cells] = fit
    return replace(model, crust_change=change)


def crust_path(study: OpenStudy, model: EarthModel) -> Path:
    """Returns the file of the crust that is fitted over a model's mantle."""
    config = study.config
    key = loose_digest(crust_curves(study), config.inversion.crust.model_dump(), config.dispersion.error_percent)
    return study.store.cache_path(
        "crust", "mean", key, suffix=".npz", under=model_folder(study, replace(model, crust_change=None))
    )


def with_fitted_crust(study: OpenStudy, model: EarthModel) -> EarthModel:
    """Returns the model itself, unless its crust is homogenised. The fit is kept in the cache."""
    if not study.config.inversion.crust.homogenise:
        return model
    path = crust_path(study, model)
    if not is_whole(path):
        write_arrays(path, mean=crust_fit(study, model).mean)
    return with_crust(study, model, read_arrays(path)["mean"])
