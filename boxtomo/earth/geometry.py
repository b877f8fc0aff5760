"""Points and great circles on the sphere. Points are unit vectors [..., 3]; angles are in radians."""

import numpy as np
from numpy.typing import ArrayLike

EARTH_RADIUS = 6371e3
_AXIS_RATIO_SQUARED = (1 - 1 / 298.257223563) ** 2  # WGS84


def _scale_tangent(latitude: np.ndarray, factor: float) -> np.ndarray:
    return np.arctan2(factor * np.sin(latitude), np.cos(latitude))


def geographic_latitude_deg(geocentric_deg: ArrayLike) -> np.ndarray:
    return np.degrees(_scale_tangent(np.radians(geocentric_deg), 1 / _AXIS_RATIO_SQUARED))


def local_frame(latitude_deg: ArrayLike, longitude_deg: ArrayLike) -> np.ndarray:
    """Up, north and east [..., 3, 3] at a geographic position, on the sphere through its geocentric latitude.

    At a pole, north and east are the limits along the given meridian.
    """
    latitude = _scale_tangent(np.radians(latitude_deg), _AXIS_RATIO_SQUARED)
    latitude, longitude = np.broadcast_arrays(latitude, np.radians(longitude_deg))
    east = np.stack([-np.sin(longitude), np.cos(longitude), np.zeros_like(longitude)], axis=-1)
    up = np.stack(
        [np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)], axis=-1
    )
    return np.stack([up, np.cross(up, east), east], axis=-2)


def from_geographic(latitude_deg: ArrayLike, longitude_deg: ArrayLike) -> np.ndarray:
    return local_frame(latitude_deg, longitude_deg)[..., 0, :]


def from_geocentric(latitude_deg: ArrayLike, longitude_deg: ArrayLike) -> np.ndarray:
    return from_geographic(geographic_latitude_deg(latitude_deg), longitude_deg)


def to_geocentric(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Geocentric latitude and longitude (-180 to 180) in degrees."""
    x, y, z = np.moveaxis(points, -1, 0)
    return np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))


def to_geographic(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Geographic latitude and longitude (-180 to 180) in degrees."""
    latitude, longitude = to_geocentric(points)
    return geographic_latitude_deg(latitude), longitude


def frames_at(points: np.ndarray) -> np.ndarray:
    """Return the directions up, north and east [..., 3, 3] at points [..., 3]."""
    return local_frame(*to_geographic(points))


def usual_longitude(longitude_deg: float) -> float:
    """From -180 to 180, with the digits that it would have been typed with."""
    return longitude_deg if abs(longitude_deg) <= 180 else round((longitude_deg + 180) % 360 - 180, 10)


def normalised(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def distance(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.arctan2(np.linalg.norm(np.cross(first, second), axis=-1), np.vecdot(first, second))


def chord(angle: ArrayLike) -> np.ndarray:
    return 2 * np.sin(np.minimum(angle, np.pi) / 2)


def path_pole(source: np.ndarray, receiver: np.ndarray) -> np.ndarray:
    """The pole about which the minor arc runs anticlockwise. Coincident or opposite points get any pole."""
    pole = np.cross(source, receiver)
    any_pole = np.cross(source, np.eye(3)[np.argmin(np.abs(source), axis=-1)])
    return normalised(np.where(np.linalg.norm(pole, axis=-1, keepdims=True) < 1e-12, any_pole, pole))


def path_frame(source: np.ndarray, receiver: np.ndarray) -> np.ndarray:
    """Z (up), L (away from the source) and T (90 degrees clockwise from L) at the receiver, [..., 3, 3]."""
    pole = path_pole(source, receiver)
    return np.stack([np.broadcast_to(receiver, pole.shape), np.cross(pole, receiver), -pole], axis=-2)


def along_path(source: np.ndarray, receiver: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """The points [..., angle, 3] at `angles` [..., angle] from each source towards its receiver."""
    heading = np.cross(path_pole(source, receiver), source)[..., None, :]
    return np.cos(angles)[..., None] * source[..., None, :] + np.sin(angles)[..., None] * heading


def in_polygon(points: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """Whether points lie within the great-circle arcs that join the corners, all in one hemisphere."""
    here, following = corners, np.roll(corners, -1, axis=0)
    turns = np.arctan2(
        points @ np.cross(here, following).T, np.vecdot(here, following) - (points @ here.T) * (points @ following.T)
    )
    return (np.abs(turns.sum(axis=-1)) > np.pi) & (points @ corners.sum(axis=0) > 0)


def azimuth(here: np.ndarray, there: np.ndarray) -> np.ndarray:
    """In which `there` lies, clockwise from north, from 0 to 2 pi."""
    _, north, east = np.moveaxis(frames_at(here), -2, 0)
    return np.arctan2(np.vecdot(there, east), np.vecdot(there, north)) % (2 * np.pi)
