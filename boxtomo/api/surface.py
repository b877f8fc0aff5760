"""Surface-wave tomography without a study."""

from boxtomo.surface.commands import surface_depth, surface_map, surface_measure

__all__ = ["surface_depth", "surface_map", "surface_measure"]
