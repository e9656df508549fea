"""Which way the craft points. Each attitude turns the body's axes into the inertial frame."""

import numpy as np
from scipy.spatial.transform import Rotation

from stefdi.plants.eps.orbit import Geometry
from stefdi.support.arrays import Floats

# The outward normal of each face of the body. The wings open to look along +z.
NORMALS = {
    "zp": (0, 0, 1),
    "xp": (1, 0, 0),
    "xm": (-1, 0, 0),
    "yp": (0, 1, 0),
    "ym": (0, -1, 0),
    "zm": (0, 0, -1),
}


def _with_axes(x_axis: Floats, z_axis: Floats) -> Rotation:
    return Rotation.from_matrix(np.stack([x_axis, np.cross(z_axis, x_axis), z_axis], axis=2))


def earth_pointing(geometry: Geometry) -> Rotation:
    return _with_axes(geometry.ahead, geometry.zenith)


def sun_pointing(geometry: Geometry) -> Rotation:
    x_axis = np.cross(geometry.orbit_normal, geometry.sun)
    return _with_axes(x_axis / np.linalg.norm(x_axis, axis=1, keepdims=True), geometry.sun)


def tumbling(seconds: Floats, rates: Floats) -> Rotation:
    """A spin about an axis that itself turns. `rates` has the three Euler angles' in rad/s."""
    return Rotation.from_euler("ZXZ", seconds[:, None] * rates)


def slewed(start: Rotation, end: Rotation, progress: Floats) -> Rotation:
    """In each row, `progress` of the way along the shortest turn from `start` to `end`."""
    return start * Rotation.from_rotvec(progress[:, None] * (start.inv() * end).as_rotvec())
