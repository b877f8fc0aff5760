"""A study's maps of group velocity, their fit, and the crust that they give."""

from dataclasses import replace
from typing import Any

import numpy as np

from boxtomo.earth.model import EarthModel
from boxtomo.earth.smooth_crust import CRUST_PARAMETERS
from boxtomo.execution.completing import is_whole
from boxtomo.inversion.crust_fit import CrustFit, fit_crust, prior_root
from boxtomo.inversion.dispersion import CellCurves
from boxtomo.support.errors import InputError
from boxtomo.support.files import read_arrays, write_arrays
from boxtomo.support.keys import loose_digest
from boxtomo.support.progress import task
from boxtomo.workflow.config import USUAL_DATA_ERROR, StepSettings
from boxtomo.workflow.store.models import model_folder
from boxtomo.workflow.study import Study


def dispersion_weight(study: Study, step: StepSettings) -> float:
    """What multiplies a squared residual of ln(velocity), beside the packets' weights. Zero if maps take no part."""
    if study.curves is None or "dispersion" not in step.data:
        return 0.0
    return (step.dispersion_weight or 0.0) * (100 * USUAL_DATA_ERROR / study.config.dispersion.error_percent) ** 2


def dispersion_summary(curves: CellCurves, residuals: np.ndarray) -> dict[str, Any]:
    def fit(values: np.ndarray) -> dict[str, Any]:
        return {"values": int(np.isfinite(values).sum()), "rms_percent": float(100 * np.sqrt(np.nanmean(values**2)))}

    maps = [
        {"wave": "love" if love else "rayleigh", "period_s": float(period), **fit(column)}
        for love, period, column in zip(curves.love, curves.periods, residuals.T, strict=True)
        if np.isfinite(column).any()
    ]
    return {"cells": len(curves.cells), **fit(residuals), "maps": maps}


def crust_curves(study: Study) -> CellCurves:
    longest = study.config.inversion.crust.longest_period_s
    if study.curves is None or not (curves := study.curves.up_to(longest)).cells.size:
        raise InputError(
            f"{study.config_path}: the homogenised crust needs group velocities up to {longest:g} s within the box. "
            "Set dispersion.rayleigh or dispersion.love, or raise inversion.crust.longest_period_s."
        )
    return curves


def crust_fit(study: Study, model: EarthModel) -> CrustFit:
    settings, error = study.config.inversion.crust, study.config.dispersion.error_percent / 100
    root = prior_root(settings.vs_deviation_percent / 100, settings.xi_deviation_percent / 100)
    with task("Crust") as progress:
        return fit_crust(model, crust_curves(study), root, error, settings.samples, progress)


def with_crust(study: Study, model: EarthModel, fit: np.ndarray) -> EarthModel:
    """`fit` is [cell with data, parameter]. Other cells keep the crust that they started with."""
    assert study.terrain.crust is not None
    change = np.zeros((*study.terrain.crust.thickness.shape, CRUST_PARAMETERS), np.float32)
    change.reshape(-1, CRUST_PARAMETERS)[crust_curves(study).cells] = fit
    return replace(model, crust_change=change)


def with_fitted_crust(study: Study, model: EarthModel) -> EarthModel:
    """The model itself, unless its crust is homogenised. The fit is kept in the cache."""
    settings = study.config.inversion.crust
    if not settings.homogenise:
        return model
    key = loose_digest(crust_curves(study), settings.model_dump(), study.config.dispersion.error_percent)
    path = model_folder(study, replace(model, crust_change=None)) / f"crust-{key}.npz"
    if not is_whole(path):
        write_arrays(path, mean=crust_fit(study, model).mean)
    return with_crust(study, model, read_arrays(path)["mean"])
