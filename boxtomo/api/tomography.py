"""Tomography of shear-wave delays and splitting, and the splitting that a model predicts."""

from pathlib import Path

from boxtomo.api.opening import reading
from boxtomo.splitting.commands import predict, splitting_invert, splitting_resolution
from boxtomo.splitting.io import anisotropy_of, read_anisotropy
from boxtomo.splitting.settings import PredictOptions
from boxtomo.standalone.commands import command
from boxtomo.standalone.outcomes import Outcome
from boxtomo.support.progress import log

__all__ = ["splitting_invert", "splitting_predict", "splitting_resolution"]


@command(PredictOptions)
def splitting_predict(options: PredictOptions) -> Outcome:
    """Predict the splitting of each wave in a table, through a study's latest model or an EMC model with Gc and Gs.

    Where the table has measured splitting, the two are compared. The result is a DataFrame.
    """
    if isinstance(options.model, Path) and options.model.is_dir():
        with reading(options.model, output=options.output) as history:
            log.info("The model is that of %s.", history.selection.described())
            return predict(options, anisotropy_of(history.model(), options.model))
    return predict(options, read_anisotropy(options.model))
