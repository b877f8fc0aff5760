"""The unknowns of an inversion: one flat vector m of spline coefficients, and what it means."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from boxtomo.earth import geometry
from boxtomo.earth.model import BUFFER_FIELDS, EarthModel, SplineBasis
from boxtomo.inversion.prior import FieldPrior, Prior, PriorSqrt, fitting_points, lateral_fit
from boxtomo.support.errors import InputError
from boxtomo.support.keys import loose_digest

_DEPTH_STEP = 1e3  # m, of integrals over depth
_CELL_AREA = np.sqrt(3) / 2  # of a knot in a triangular lattice, in squared spacings


@dataclass(frozen=True, eq=False)
class Parametrisation:
    """Maps the vector m to an Earth model, to values at points, and to its prior.

    m holds the coefficients [knot, radial spline] of each field in turn, flattened. It is the change from the starting
    model: of ln Vs, ln xi, Gc / L, Gs / L and ln Q. Density, Vp and the rest follow by their scalings.
    """

    model: EarthModel
    """The model at hand. It supplies the splines, and all that is not in m, such as the crust."""
    priors: Sequence[FieldPrior]

    @property
    def blocks(self) -> dict[str, slice]:
        """The part of m that each field has."""
        basis = self.model.basis
        edges = len(basis.radial) * np.cumsum([0, *(len(splines.knots) for splines in basis.lateral)])
        return {name: slice(edges[n], edges[n + 1]) for n, name in enumerate(basis.names)}

    def earth(self, m: np.ndarray) -> EarthModel:
        return self.model.with_coefficients(m.reshape(self.model.basis.shape))

    def sample(self, field: str, latitudes: ArrayLike, longitudes: ArrayLike, depths_km: ArrayLike) -> LinearOperator:
        """Returns the operator that takes m to one field's change from the starting model at some points.

        Coordinates are geographic degrees and km. They are broadcast against each other, and flattened.
        """
        basis = self.model.basis
        if field not in basis.names:
            raise InputError(f"A data term samples {field!r}, but the model has {', '.join(basis.names)}. Use those.")
        latitudes, longitudes, depths_km = map(np.ravel, np.broadcast_arrays(latitudes, longitudes, depths_km))
        points = geometry.from_geographic(latitudes, longitudes)
        taper = self.model.lateral_blend(points) * self.model.depth_blend(1e3 * depths_km)
        lateral = basis.lateral[basis.names.index(field)].at(points).tocoo()
        values = lateral.data[:, None] * (taper[:, None] * basis.radial.at(1e3 * depths_km))[lateral.row]
        columns = self.blocks[field].start + len(basis.radial) * lateral.col[:, None] + np.arange(len(basis.radial))
        places = np.repeat(lateral.row, len(basis.radial)), columns.ravel()
        return aslinearoperator(sparse.csr_array((values.ravel(), places), (len(points), self.model.coefficients.size)))

    def prior_sqrt(self, free: Collection[str]) -> PriorSqrt:
        """Returns S, with the prior covariance Cm = S S^T, for an update that changes the `free` fields."""
        return PriorSqrt(Prior.gaussian(self.model.basis, self.priors), self.model, free)

    def density(self, gradient: np.ndarray) -> np.ndarray:
        """Returns the coefficients of a gradient's Frechet kernel, per m^3, averaged over each spline.

        Each derivative is divided by its spline's volume, so that the kernel does not depend on the knots' spacing.
        """
        model = self.model
        depths = np.arange(_DEPTH_STEP / 2, model.basis.radial.knot_depths[-1], _DEPTH_STEP)
        shells = _DEPTH_STEP * (model.reference.radius - depths) ** 2 @ model.basis.radial.at(depths)
        # The splines sum to one, so each has the area of one cell of its lattice of knots.
        areas = np.concatenate([_CELL_AREA * splines.spacings**2 for splines in model.basis.lateral])
        return gradient.reshape(model.basis.shape) / np.outer(areas, shells)


def refitted(model: EarthModel, basis: SplineBasis) -> tuple[EarthModel, float]:
    """Returns the least-squares fit of a model by other splines of the same fields, and its relative rms error.

    A buffer is kept if its own splines are unchanged. Otherwise it is left out, and the next update estimates it anew.
    """
    if model.has_buffer:
        inner, error = refitted(model.without_buffer(), basis.with_fields(model.without_buffer().basis.names))
        buffers = [(own.lateral[-len(BUFFER_FIELDS) :], own.radial) for own in (model.basis, basis)]
        if loose_digest(buffers[0]) != loose_digest(buffers[1]):
            return inner, error
        joined = np.concatenate([inner.coefficients, model.buffer_coefficients])
        return replace(model, basis=basis, coefficients=joined), error
    points = fitting_points(model, min(splines.finest for splines in (*basis.lateral, *model.basis.lateral)) / 2)
    depths = np.arange(_DEPTH_STEP / 2, model.box.depth, _DEPTH_STEP)
    radial = np.linalg.lstsq(basis.radial.at(depths), model.basis.radial.at(depths))[0]
    profiles = (model.basis.lateral_at(points) @ model.coefficients @ radial.T).reshape(
        len(basis.names), len(points), -1
    )
    coefficients = [
        lateral_fit(splines, points).solve(splines.at(points).T @ values)
        for splines, values in zip(basis.lateral, profiles, strict=True)
    ]
    fitted = replace(model, basis=basis, coefficients=np.concatenate(coefficients))
    before, after = (m.basis.evaluate(m.coefficients, model.box.lattice(41), depths[::10]) for m in (model, fitted))
    return fitted, float(np.linalg.norm(after - before) / (np.linalg.norm(before) or 1))
