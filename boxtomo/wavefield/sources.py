"""Forces that drive the box: moment tensors inside it, and the mirror's virtual sources."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from boxtomo.data.events import Event
from boxtomo.modes.radial_mesh import lagrange
from boxtomo.support.threads import thread_count
from boxtomo.wavefield import _core
from boxtomo.wavefield.compression import TimeSplines
from boxtomo.wavefield.layering import GLL_POINTS, GLL_WEIGHTS, ORDER, layer_material
from boxtomo.wavefield.medium import Medium
from boxtomo.wavefield.mesh import metric
from boxtomo.wavefield.solver import Forcing, instruction_set
from boxtomo.wavefield.stencils import Stencil, stencil


@dataclass(frozen=True, eq=False)
class MirrorRecord:
    """The outside displacement (m) at the mirror's nodes, in the east, north and up of `Box.frame`."""

    splines: TimeSplines
    coefficients: np.ndarray  # [spline, node, 3]


def stepped_frequency(frequency: np.ndarray, time_step: float) -> np.ndarray:
    """The frequency at which leapfrog steps behave as the true medium does at `frequency`.

    Moving sources to it, and seismograms back, removes the time step's error (Koene et al. 2018).
    """
    return np.arcsin(np.pi * frequency * time_step) / (np.pi * time_step)


def moment_step(medium: Medium, event: Event, splines: TimeSplines) -> Forcing:
    """A moment that rises as the sum of all of `splines`; see `moment_rate_spectrum`."""
    mesh = medium.mesh
    here = stencil(mesh, event.point, event.depth)
    turn = mesh.box.frame(event.point) @ event.frame.T
    east, north, up = _spread_in_depth(medium, turn @ event.matrix @ turn.T, here, event.depth)

    # The force does the work moment : strain on any displacement, with the strain of solvers/element.hpp.
    x, y = mesh.box.coordinates(event.point)
    radii = mesh.axes[2][ORDER * here.layer :][: ORDER + 1]
    m = metric(y, x, radii)
    local = up @ lagrange(GLL_POINTS, GLL_POINTS, 1) * 2 / np.ptp(radii)
    local += m["tan_over_radius"] * np.array([east[1], -east[0], 0 * radii])
    local += m["inverse_radius"] * np.array([-east[2], -north[2], east[0] + north[1]])
    (y_value, y_slope), (x_value, x_slope), _ = here.factors
    terms = (
        (y_slope, x_value, m["y_east"] * east + m["y_north"] * north),
        (y_value, x_slope, m["x_east"] * east),
        (y_value, x_value, local),
    )
    force = np.sum([np.einsum("j,i,ck->jikc", *term) for term in terms], axis=0)
    return Forcing(event.name, here.nodes, splines, np.ascontiguousarray(force.reshape(1, -1, 3), np.float32))


def moment_rate_spectrum(splines: TimeSplines, frequency: np.ndarray) -> np.ndarray:
    """Of `moment_step`, timed from the splines' start. The sum's derivative is one spline of a degree less."""
    centre = splines.degree * splines.spacing / 2
    return replace(splines, degree=splines.degree - 1).spectrum(frequency) * np.exp(-2j * np.pi * frequency * centre)


def _spread_in_depth(medium: Medium, moment: np.ndarray, place: Stencil, depth: float) -> np.ndarray:
    """[3, 3, radial point]: tensors that radiate in an element's averaged layering as `moment` does in the true one.

    Horizontal strains and tractions on horizontal planes are smooth through the layering, so they are what is
    interpolated; the other strains follow from the true moduli. Traction is known to one degree less.
    """
    earth, period = medium.reference, medium.relaxation.period
    bottom, top = medium.mesh.edges[2][place.layer : place.layer + 2]
    averaged, true = layer_material(earth, bottom, top, period), earth.at(earth.radius - depth, period)
    of_strain, highest = place.factors[2][0], np.polynomial.Legendre.basis(ORDER)(GLL_POINTS)
    of_traction = of_strain - (of_strain @ highest) * GLL_WEIGHTS * highest / (GLL_WEIGHTS @ highest**2)
    out = moment[..., None] * of_strain
    out[2, :2] = out[:2, 2] = moment[2, :2, None] * of_traction * averaged.L / true.L
    out[2, 2] = moment[2, 2] * of_traction * averaged.C / true.C
    out[[0, 1], [0, 1]] += moment[2, 2] * (of_traction * averaged.F - of_strain * true.F) / true.C
    return out


def virtual_sources(medium: Medium, name: str, record: MirrorRecord, stepped: bool = False) -> Forcing:
    """The force K(w u) - w K(u) that regenerates `record` inside the mirror (Masson et al. 2014).

    K is linear and constant in time, so it acts on the splines' coefficients and not on every time step.
    `stepped` says that the record was made by the same leapfrog steps, and so needs no change of frequency.
    """
    splines, count, dt = record.splines, len(record.coefficients), medium.time_step
    length = fft.next_fast_len(2 * count + int(15 * max(medium.relaxation.times, default=0) / splines.spacing))
    frequency = fft.rfftfreq(length, splines.spacing)
    true_frequency = frequency if stepped else np.sin(np.pi * frequency * dt) / (np.pi * dt)
    spectra = np.exp(
        -2j * np.pi * np.outer(splines.spacing * (np.arange(count) + (splines.degree + 1) / 2), true_frequency)
    )
    spectra *= np.exp(1j * np.pi * frequency * splines.spacing * (splines.degree + 1))
    spectra *= splines.spectrum(true_frequency) / splines.spectrum(frequency)

    def filtered(response: np.ndarray | float) -> np.ndarray:
        matrix = fft.irfft(spectra * response, length)[:, :count].T.astype(np.float32)
        return (matrix @ record.coefficients.reshape(count, -1)).reshape(record.coefficients.shape)

    field, memory = filtered(1.0), filtered(medium.relaxation.memory_response(frequency, dt))
    shell = medium.mesh.mirror
    _core.displacement_to_virtual_force(
        instruction_set(), medium.points[shell.elements], shell.local_nodes, shell.inside, field, memory, thread_count()
    )
    return Forcing(name, shell.nodes, splines, field)
