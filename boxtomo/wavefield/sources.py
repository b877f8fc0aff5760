"""Forces that drive the box: moment tensors inside it, and the mirror's virtual sources."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from boxtomo.data.events import Event
from boxtomo.modes.radial_mesh import lagrange
from boxtomo.support.threads import thread_count
from boxtomo.wavefield import _core
from boxtomo.wavefield.compression import TimeSplines
from boxtomo.wavefield.layering import GLL_POINTS, ORDER, layer_material
from boxtomo.wavefield.medium import POINT_FIELDS, Medium
from boxtomo.wavefield.mesh import shape_functions
from boxtomo.wavefield.solver import Forcing, instruction_set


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
    (element,), place = mesh.locate(event.point[None], np.array([event.depth]))
    turn = mesh.box.frame(event.point) @ event.frame.T
    moment = _averaged_moment(medium, turn @ event.matrix @ turn.T, int(element), place[0, 2], event.depth)

    # The moment is a stress at the element's points; the force is the adjoint of the solver's own strain.
    shape = (ORDER + 1,) * 3
    share = shape_functions(place).reshape(shape)
    point = dict(zip(POINT_FIELDS, medium.points[element].T.reshape(-1, *shape).astype(float), strict=True))
    east, north, up = moment[:, :, None, None, None] * share
    slopes = lagrange(GLL_POINTS, GLL_POINTS, 1)
    force = (
        np.einsum("ckjm,mi->ckji", point["x_east"] * east, slopes)
        + np.einsum("ckmi,mj->ckji", point["y_east"] * east + point["y_north"] * north, slopes)
        + np.einsum("cmji,mk->ckji", point["z_up"] * up, slopes)
        + point["tan_over_radius"] * np.array([east[1], -east[0], 0 * share])
        + point["inverse_radius"] * np.array([-east[2], -north[2], east[0] + north[1]])
    )
    coefficients = np.ascontiguousarray(force.reshape(1, 3, -1).mT, np.float32)
    return Forcing(event.name, mesh.nodes_of(np.array([element]))[0], splines, coefficients)


def moment_rate_spectrum(splines: TimeSplines, frequency: np.ndarray) -> np.ndarray:
    """Of `moment_step`, timed from the splines' start. The sum's derivative is one spline of a degree less."""
    centre = splines.degree * splines.spacing / 2
    return replace(splines, degree=splines.degree - 1).spectrum(frequency) * np.exp(-2j * np.pi * frequency * centre)


def _averaged_moment(medium: Medium, moment: np.ndarray, element: int, place: float, depth: float) -> np.ndarray:
    """The tensor that radiates in an element's averaged layering as `moment` does in the true layer.

    Tractions on horizontal planes and horizontal strains are the same in both; the other strains follow.
    """
    earth, period = medium.reference, medium.relaxation.period
    layer = element % medium.mesh.shape[2]
    averaged = layer_material(earth, *medium.mesh.edges[2][layer : layer + 2], period)
    true, here = earth.at(earth.radius - depth, period), lagrange(GLL_POINTS, np.array([place]))[0]
    compliance = here @ (1 / averaged.C)
    out = moment.copy()
    out[2, :2] = out[:2, 2] = moment[2, :2] / (true.L * (here @ (1 / averaged.L)))
    out[2, 2] = moment[2, 2] / (true.C * compliance)
    out[[0, 1], [0, 1]] += out[2, 2] * (here @ (averaged.F / averaged.C)) - moment[2, 2] * true.F / true.C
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
    spectra = np.exp(-2j * np.pi * np.outer(splines.spacing * (np.arange(count) + (splines.degree + 1) / 2), true_frequency))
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
