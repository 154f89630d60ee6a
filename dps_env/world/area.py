"""The ground on which users move."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dps_env.utils.errors import InputError
from dps_env.world.frames import Floats
from dps_env.world.kernels.motion import keep_inside, mark_inside


class Area:
    """A polygon that does not cross itself. It need not be convex.

    Attributes:
        vertices_m: (S, 2), anticlockwise.
        segments_m: (S, 2, 2), the start and the end of each piece of the boundary.
        bounds: (x_min, y_min, x_max, y_max).
        size_m2: the surface.
    """

    def __init__(self, vertices_m: ArrayLike) -> None:
        vertices = np.array(vertices_m, dtype=np.float64)
        if (
            vertices.ndim != 2
            or vertices.shape[1] != 2
            or len(vertices) < 3
            or not np.isfinite(vertices).all()
        ):
            raise InputError("An area needs three or more finite (x, y) vertices.")
        x, y = (vertices - vertices[0]).T
        signed_m2 = float(x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2
        self.size_m2 = abs(signed_m2)
        self._box_m2 = float(np.ptp(x) * np.ptp(y))
        if self.size_m2 <= 1e-6 * self._box_m2:
            raise InputError("An area's vertices must not lie on one line.")
        self.vertices_m = vertices if signed_m2 > 0 else vertices[::-1].copy()
        self.segments_m = np.stack([self.vertices_m, np.roll(self.vertices_m, -1, axis=0)], axis=1)
        self.bounds: tuple[float, ...] = (*vertices.min(axis=0).tolist(), *vertices.max(axis=0).tolist())
        self._corner, self._extent = vertices.min(axis=0), np.ptp(vertices, axis=0)

    def contains(self, points_m: ArrayLike) -> NDArray[np.bool_]:
        """Which of the points (..., 2) lie inside."""
        points = np.array(points_m, dtype=np.float64, order="C")
        if points.shape[-1:] != (2,):
            raise InputError(f"points_m must have shape (..., 2); got {points.shape}.")
        inside = np.empty(points.shape[:-1], dtype=bool)
        mark_inside(self.segments_m, points.reshape(-1, 2), inside.reshape(-1))
        return inside

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        """(count, 2) independent uniform points."""
        tries = min(math.ceil((count + 8) * 1.2 * self._box_m2 / self.size_m2), 2**20)
        points, found = np.empty((count, 2)), 0
        while found < count:
            offsets = self._extent * rng.random((tries, 2))
            found = keep_inside(self.segments_m, self._corner, offsets, points, found)
        return points
