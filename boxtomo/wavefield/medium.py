"""A model laid onto a mesh: everything that the compiled solver reads."""

from dataclasses import dataclass, replace

import numpy as np

from boxtomo.earth import geometry
from boxtomo.earth.layered import GRAVITATIONAL_CONSTANT, LayeredEarth
from boxtomo.earth.material import Material
from boxtomo.earth.model import Perturbation
from boxtomo.modes.radial_mesh import lagrange
from boxtomo.support.errors import InputError
from boxtomo.wavefield.attenuation import Relaxation
from boxtomo.wavefield.layering import GLL_POINTS, GLL_WEIGHTS, ORDER, layer_material, projection
from boxtomo.wavefield.mesh import Mesh, metric

# The members of `Point` in solvers/kernels.hpp, in order.
POINT_FIELDS = (
    *("x_east", "y_east", "y_north", "z_up", "inverse_radius", "tan_over_radius"),
    *("a", "c", "f", "l", "n", "a_minus_2n", "q", "bulk_q", "half_weight", "gravity_spring"),
)
_SHARE_OF_STABLE_STEP = 0.97
_SPONGE_STRENGTH = 3.0
_SPONGE_POWER = 1.5


@dataclass(frozen=True, eq=False)
class Medium:
    mesh: Mesh
    reference: LayeredEarth
    relaxation: Relaxation
    time_step: float
    points: np.ndarray  # [element, 125, POINT_FIELDS]
    mass: np.ndarray  # [node]
    dashpot: np.ndarray  # [node, 3]: force per velocity
    spring: np.ndarray  # [node]: force per displacement

    def node_rules(self) -> np.ndarray:
        """[node, 7]: `keep`, `gain` and `spring` of `NodeRule` in solvers/kernels.hpp."""
        drag = self.dashpot * self.time_step / (2 * self.mass[:, None])
        gain = self.time_step**2 / (self.mass[:, None] * (1 + drag))
        return np.column_stack([(1 - drag) / (1 + drag), gain, self.spring]).astype(np.float32)


def _by_element(columns: np.ndarray) -> np.ndarray:
    """[node y, node x, radial point] to [element y, element x, radial point, y point, x point]."""
    return np.lib.stride_tricks.sliding_window_view(columns, (ORDER + 1,) * 2, axis=(0, 1))[::ORDER, ::ORDER]


def _layer_geometry(mesh: Mesh, layer: int) -> dict[str, np.ndarray]:
    """The geometric `POINT_FIELDS` of one layer of elements, shaped as by `_by_element`."""
    y, x = (_by_element(grid[..., None]) for grid in np.meshgrid(*mesh.axes[:2], indexing="ij"))
    radius = mesh.axes[2][ORDER * layer : ORDER * (layer + 1) + 1, None, None]
    per_y, per_x, per_z = (2 / np.diff(edges) for edges in mesh.edges)
    per_y, per_x = per_y[:, None, None, None, None], per_x[:, None, None, None]
    scales = {"x_east": per_x, "y_east": per_y, "y_north": per_y}
    return {name: value * scales.get(name, 1) for name, value in metric(y, x, radius).items()} | {"z_up": per_z[layer]}


def _unrelaxed(material: Material, stiffening: float) -> dict[str, np.ndarray]:
    """The stiffness fields. All of the stiffness relaxes with Qmu, less a bulk term that restores Qkappa.

    That term uses the least bulk modulus of any strain (Reuss' average), so that no strain gains energy.
    """
    m = material
    bulk = ((m.A - m.N) * m.C - m.F**2) / (m.A - m.N + m.C - 2 * m.F)
    spared = bulk * (m.shear_loss - m.bulk_loss)
    scale = 1 + stiffening * m.shear_loss
    a, c, f = (scale * modulus - stiffening * spared for modulus in (m.A, m.C, m.F))
    q = m.shear_loss / scale
    return {
        **{"a": a, "c": c, "f": f, "l": scale * m.L, "n": scale * m.N, "a_minus_2n": a - 2 * scale * m.N},
        **{"q": q, "bulk_q": spared / scale},
    }


def _stable_step(fields: dict[str, np.ndarray], density: np.ndarray) -> float:
    """2 / the highest frequency of any element, bounded by that of P waves along all three axes at once."""
    slopes = lagrange(GLL_POINTS, GLL_POINTS, 1)
    root = np.sqrt(GLL_WEIGHTS)
    lateral = np.linalg.norm(root[:, None] * slopes / root, 2) ** 2 * np.max(
        fields["a"] / density * ((fields["x_east"] + np.abs(fields["y_east"])) ** 2 + fields["y_north"] ** 2),
        axis=(2, 3, 4),
    )
    stiffness, lightest = fields["c"].max(axis=(3, 4)), density.min(axis=(3, 4))
    bar = np.sqrt(GLL_WEIGHTS * stiffness)[..., None] * slopes / np.sqrt(GLL_WEIGHTS * lightest)[..., None, :]
    radial = (np.linalg.norm(bar, 2, axis=(-2, -1)) * fields["z_up"]) ** 2
    return float(2 / np.sqrt(np.max(lateral + radial)))


def _sponge_rate(mesh: Mesh, earth: LayeredEarth) -> np.ndarray:
    """[node]: the rate (1/s) at which waves decay beyond the mirror (Kosloff and Kosloff 1986)."""
    speed = earth.at(mesh.axes[2]).vs
    rate = np.zeros(mesh.node_shape)
    for axis, margin in enumerate((mesh.side_margin, mesh.side_margin, mesh.bottom_margin)):
        edges, position = mesh.edges[axis], mesh.axes[axis]
        width = edges[margin] - edges[0]
        beyond = np.maximum(edges[margin] - (position if axis == 2 else -np.abs(position)), 0) / width
        profile = np.expand_dims(beyond**_SPONGE_POWER, tuple({0, 1, 2} - {axis}))
        rate += _SPONGE_STRENGTH * profile * speed / (width * (1 if axis == 2 else mesh.axes[2]))
    return rate.ravel()


def _face_dashpots(fields: dict[str, np.ndarray], inertia: np.ndarray, is_bottom: bool) -> np.ndarray:
    """[3, ...]: Stacey's (1988) impedance on the outer faces. `fields` already hold the quadrature weight."""
    along_x, along_y = fields["x_east"], np.hypot(fields["y_east"], fields["y_north"])
    faces = [
        (np.s_[:, 0, :, :, 0], along_x, "anl"),
        (np.s_[:, -1, :, :, -1], along_x, "anl"),
        (np.s_[0, :, :, 0], along_y, "nal"),
        (np.s_[-1, :, :, -1], along_y, "nal"),
        *[(np.s_[:, :, 0], np.broadcast_to(fields["z_up"], inertia.shape), "llc")] * is_bottom,
    ]
    dashpots = np.zeros((3, *inertia.shape))
    for face, gradient, moduli in faces:
        for dashpot, modulus in zip(dashpots, moduli, strict=True):
            dashpot[face] += np.sqrt(inertia[face] * fields[modulus][face]) * gradient[face] / GLL_WEIGHTS[0]
    return dashpots


def _layer_material(
    mesh: Mesh, layer: int, earth: LayeredEarth, perturbation: Perturbation | None, period: float
) -> Material:
    bottom, top = mesh.edges[2][layer : layer + 2]
    columns = mesh.box.points(mesh.axes[1], mesh.axes[0][:, None])
    change = np.zeros((2, *columns.shape[:2], ORDER + 1))
    if perturbation is not None:
        radii, average = projection(earth, bottom, top)
        change = (perturbation.at(columns.reshape(-1, 3), earth.radius - radii) @ average.T).reshape(change.shape)
    material = layer_material(earth, bottom, top, period).perturbed(*change)
    if not material.is_stable.all():
        y, x, k = np.argwhere(~material.is_stable)[0]
        latitude, longitude = geometry.to_geographic(columns[y, x])
        raise InputError(
            f"model: no solid has the speeds found at latitude {latitude:.1f}, longitude {longitude:.1f}, "
            f"{(earth.radius - mesh.axes[2][ORDER * layer + k]) / 1e3:.0f} km deep (dlnVs {change[0, y, x, k]:.2f}, "
            f"dlnxi {change[1, y, x, k]:.2f}). Check the starting model there, or tighten the prior."
        )
    spread = {name: _by_element(np.broadcast_to(value, change.shape[1:])) for name, value in vars(material).items()}
    return replace(material, **spread)


def build_medium(
    mesh: Mesh, earth: LayeredEarth, perturbation: Perturbation | None, relaxation: Relaxation, gravity: bool
) -> Medium:
    points = np.empty((*mesh.shape, *(ORDER + 1,) * 3, len(POINT_FIELDS)), np.float32)
    mass, dashpot = np.zeros(mesh.node_count), np.zeros((3, mesh.node_count))
    quadrature = np.einsum("k,j,i->kji", *[GLL_WEIGHTS] * 3)
    stable_step = np.inf
    for layer in range(mesh.shape[2]):
        material = _layer_material(mesh, layer, earth, perturbation, relaxation.period)
        fields = _layer_geometry(mesh, layer) | _unrelaxed(material, relaxation.stiffening)
        stable_step = min(stable_step, _stable_step(fields, material.density))

        # Weight and its gradient stay those of the reference model, which is in equilibrium under them.
        radius = 1 / fields["inverse_radius"]
        bottom, top = mesh.edges[2][layer : layer + 2]
        density = layer_material(earth, bottom, top, relaxation.period).density[:, None, None]
        g = earth.gravity(radius)
        fields["half_weight"] = gravity * density * g / 2
        fields["gravity_spring"] = gravity * density * (4 * np.pi * GRAVITATIONAL_CONSTANT * density - 2 * g / radius)

        volume = quadrature / (fields["x_east"] * fields["y_north"] * fields["z_up"])
        for index, name in enumerate(POINT_FIELDS):
            if index >= POINT_FIELDS.index("a") and name != "q":
                fields[name] = fields[name] * volume
            points[:, :, layer, ..., index] = fields[name]

        nodes = mesh.nodes_of(np.arange(layer, mesh.element_count, mesh.shape[2])).ravel()
        inertia = material.density * volume
        np.add.at(mass, nodes, inertia.ravel())
        for total, part in zip(dashpot, _face_dashpots(fields, inertia, layer == 0), strict=True):
            np.add.at(total, nodes, part.ravel())

    rate = _sponge_rate(mesh, earth)
    return Medium(
        mesh=mesh,
        reference=earth,
        relaxation=relaxation,
        time_step=_SHARE_OF_STABLE_STEP * stable_step,
        points=points.reshape(mesh.element_count, -1, len(POINT_FIELDS)),
        mass=mass,
        dashpot=(dashpot + 2 * rate * mass).T,
        spring=rate**2 * mass,
    )
