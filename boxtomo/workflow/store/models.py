"""Models as files, and the folder in the cache that holds what is computed in each."""

from pathlib import Path

from boxtomo.earth.model import BUFFER_FIELDS, FIELDS, EarthModel, SplineBasis
from boxtomo.earth.splines import RadialSplines, SphericalSplines
from boxtomo.support.files import read_arrays, write_arrays
from boxtomo.support.keys import digest, loose_digest
from boxtomo.workflow.study import OpenStudy


def read_model(study: OpenStudy, path: Path) -> EarthModel:
    stored = read_arrays(path)
    names = tuple(name for name in (*FIELDS, *BUFFER_FIELDS) if f"{name}_knots" in stored)
    lateral = tuple(SphericalSplines(stored[f"{name}_knots"], stored[f"{name}_spacings"]) for name in names)
    basis = SplineBasis(lateral, RadialSplines(stored["knot_depths"]), names)
    return study.domain.model(basis, stored["coefficients"], stored.get("crust_change"))


def write_model(path: Path, model: EarthModel) -> None:
    lateral: dict[str, object] = {} if model.crust_change is None else {"crust_change": model.crust_change}
    for parameter, splines in zip(model.basis.names, model.basis.lateral, strict=True):
        lateral |= {f"{parameter}_knots": splines.knots, f"{parameter}_spacings": splines.spacings}
    write_arrays(path, coefficients=model.coefficients, knot_depths=model.basis.radial.knot_depths, **lateral)


def model_folder(study: OpenStudy, model: EarthModel) -> Path:
    """Returns the folder of a model's results. The start's is the same whatever its splines, as are fields of zeros."""
    model = model.with_fields(model.changed_fields.difference(BUFFER_FIELDS))
    update = (loose_digest(model.basis), model.coefficients) if model.coefficients.any() else None
    return study.store.cached("models", digest(study.domain.medium_key, update, model.crust_change))


def shared_model(study: OpenStudy, model: EarthModel, buffer_splines: bool = False) -> str:
    """Writes a model for workers, and returns its path within the study. Its buffer is left out, or else is zero."""
    inner = model.without_buffer()
    model = inner.with_fields(model.basis.names, model.basis) if buffer_splines else inner
    path = model_folder(study, model) / f"model-{loose_digest(model.basis)}.npz"
    write_model(path, model)
    return str(path.relative_to(study.folder))
