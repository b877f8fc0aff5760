"""Cross-sections along great circles."""

from dataclasses import dataclass
from string import ascii_uppercase

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh

from boxtomo.earth import geometry
from boxtomo.earth.box import Box
from boxtomo.plotting.maps import draw_veil, on_map
from boxtomo.plotting.style import colour_map
from boxtomo.support.errors import InputError

Place = tuple[float, float]

_SAMPLES = 160


@dataclass(frozen=True, eq=False)
class CrossSection:
    letter: str
    ends: tuple[Place, Place]  # latitude and longitude

    @property
    def _points_of_ends(self) -> np.ndarray:
        return geometry.from_geographic(*np.transpose(self.ends))

    @property
    def angles(self) -> np.ndarray:
        return np.linspace(0, geometry.distance(*self._points_of_ends), _SAMPLES)

    @property
    def points(self) -> np.ndarray:
        start, end = self._points_of_ends
        return geometry.along_path(start, end, self.angles)

    def mark(self, axes: Axes, box: Box) -> None:
        """On a map."""
        x, y = on_map(box, self.points[box.contains(self.points)])
        axes.plot(x, y, "k", lw=1.2)
        for at, name in ((x.size // 20, self.letter), (-1 - x.size // 20, f"{self.letter}'")):
            axes.text(x[at], y[at], name, size=8, ha="center", va="center", bbox={"fc": "w", "lw": 0, "pad": 1})

    def draw(
        self, axes: Axes, depths: np.ndarray, values: np.ndarray, colours: str, limits: tuple[float, ...],
        resolved: np.ndarray | None = None,
    ) -> QuadMesh:  # fmt: skip
        """`values` are [point, depth]."""
        x, y = self.angles * geometry.EARTH_RADIUS / 1e3, depths / 1e3
        image = axes.pcolormesh(
            x, y, values.T, cmap=colour_map(colours), vmin=limits[0], vmax=limits[1], shading="gouraud", rasterized=True
        )
        if resolved is not None:
            draw_veil(axes, x, y, resolved.T)
        start, end = map(_place_text, self.ends)
        axes.set_title(f"{self.letter}  {start}", loc="left", size=9)
        axes.set_title(f"{end}  {self.letter}'", loc="right", size=9)
        axes.set(ylim=y[[-1, 0]], ylabel="depth (km)")
        return image


def _place_text(place: Place) -> str:
    latitude, longitude = place[0], geometry.usual_longitude(place[1])
    return f"{abs(latitude):.1f}°{'NS'[latitude < 0]} {abs(longitude):.1f}°{'EW'[longitude < 0]}"


def centre_lines(box: Box) -> list[tuple[Place, Place]]:
    """West to east, and south to north."""
    x, y = 0.999 * box.half_size
    places = np.transpose(geometry.to_geographic(box.points(np.array([-x, x, 0, 0]), np.array([0, 0, -y, y]))))
    west, east, south, north = ((latitude, longitude) for latitude, longitude in places.tolist())
    return [(west, east), (south, north)]


def checked_sections(box: Box, lines: list[tuple[Place, Place]], source: object) -> list[CrossSection]:
    """`source` is where the user gave them."""
    sections = [CrossSection(ascii_uppercase[n % 26], ends) for n, ends in enumerate(lines or centre_lines(box))]
    for section in sections:
        on_earth = all(abs(latitude) <= 90 and abs(longitude) <= 360 for latitude, longitude in section.ends)
        if not (on_earth and 1e-4 < section.angles[-1] < 3.1 and box.contains(section.points).any()):
            raise InputError(
                f"{source}: the section from {section.ends[0]} to {section.ends[1]} does not cross the box. Give two "
                "different places, each as latitude and longitude."
            )
    return sections
