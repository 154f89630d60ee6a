"""Where the BSs stand, and the area that they cover."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dps_env.scenario import Scenario
from dps_env.settings.world import count_macros
from dps_env.world.area import Area
from dps_env.world.cells import facing_part
from dps_env.world.frames import Floats
from dps_env.world.kernels.geometry import fold_into_cells, measure_links, shorten
from dps_env.world.kernels.links import measure_distances

PICO_RING_RADIUS = 0.35  # of the site distance; a cell's edge is at 0.5
THREE_BORESIGHTS_DEG = (30.0, 150.0, 270.0)

_FACING_BONUS_M = 1e-5  # only breaks the tie between the sectors of a site

# On a lattice with these steps, in site distances, all hexagons' centres and corners are whole numbers.
_LATTICE = np.array([1 / 2, 1 / math.sqrt(12)])
_CORNERS = np.array([(1, -1), (1, 1), (0, 2), (-1, 1), (-1, -1), (0, -2)])


class Links(NamedTuple):
    """Where users stand as each BS sees them. Each array is (..., Q)."""

    distance_m: Floats
    ahead: Floats
    """The cosine of the user's bearing from the boresight, which is east for a BS that is not a sector."""
    aside: Floats
    """Its sine."""

    def of(self, frames: slice | list[int]) -> "Links":
        return Links(*(array[frames] for array in self))


@dataclass(frozen=True, eq=False)
class Layout:
    """The fixed geometry of a network.

    Attributes:
        bs_position_m: (Q, 2).
        names: one for each BS.
        area: where the users move.
        cells: polygons (V, 2) that tile the area, for drawing, in the order of the BSs. A pico has none.
        power_ratio: (Q,), each BS's share of a `max_power_w` that is given as one number.
        boresight_deg: (Q,), where each sector faces, anticlockwise from the east, and NaN for a BS that
            serves all directions. None in a network without sectors.
        period_m: (2,), the step from a site to one of its six images. None without wrap-around.

    For channels that come without positions, `bs_position_m` and `area` are None: see `World.has_positions`.
    """

    bs_position_m: Floats
    names: tuple[str, ...]
    area: Area
    cells: tuple[Floats, ...]
    power_ratio: Floats
    boresight_deg: Floats | None = None
    period_m: Floats | None = None

    @cached_property
    def is_sector(self) -> NDArray[np.bool_]:
        """(Q,), whether each BS has a boresight."""
        return np.isfinite(np.full(len(self.names), self.boresight_deg, dtype=np.float64))

    @cached_property
    def headings(self) -> Floats:
        """(Q, 2), the boresights as unit vectors."""
        angle = np.radians(np.nan_to_num(np.full(len(self.names), self.boresight_deg, dtype=np.float64)))
        return np.stack([np.cos(angle), np.sin(angle)], axis=-1)

    @cached_property
    def site(self) -> NDArray[np.int64]:
        """(Q,), the number of each BS's site, in order of appearance."""
        if self.boresight_deg is None:
            return np.arange(len(self.names))
        numbers: dict[tuple[float, ...], int] = {}
        return np.array([numbers.setdefault(tuple(point), len(numbers)) for point in self.bs_position_m])

    def distances_m(self, position_m: Floats) -> Floats:
        """The distances (..., Q) from the positions (..., 2) to each BS, or to its nearest image."""
        if self.period_m is not None:
            return self.links(position_m).distance_m
        points_m = _points(position_m)
        distance_m = np.empty((len(points_m), len(self.names)))
        measure_distances(points_m, self.bs_position_m, distance_m)
        return distance_m.reshape(*np.shape(position_m)[:-1], -1)

    def links(self, position_m: Floats) -> Links:
        """The same distances, with the bearings."""
        points_m, period_m = (
            _points(position_m),
            (0.0, 0.0) if self.period_m is None else tuple(self.period_m),
        )
        arrays = [np.empty((len(points_m), len(self.names))) for _ in Links._fields]
        measure_links(points_m, self._stations, period_m, *arrays)
        return Links(*(array.reshape(*np.shape(position_m)[:-1], -1) for array in arrays))

    def remoteness(self, links: Links) -> Floats:
        """Orders the BSs by distance, and the sectors of a site by how directly they face the user."""
        remoteness = links.ahead * (-_FACING_BONUS_M * self.is_sector)
        remoteness += links.distance_m
        return remoteness

    def shortest(self, offset_m: ArrayLike) -> Floats:
        """The vectors (..., 2) between pairs of points, taken across the seam where that is shorter."""
        offset_m = np.array(offset_m, dtype=np.float64, order="C")
        if self.period_m is not None:
            shorten(offset_m.reshape(-1, 2), self.period_m)
        return offset_m

    def fold(self, position_m: Floats) -> None:
        """Under wrap-around, bring positions (T, K, 2) that have left the area back into it, in place."""
        if self.period_m is not None:
            fold_into_cells(position_m.reshape(-1, 2), self._cell_centres_m, self.period_m)

    def sector_of(self, bs: int, polygon_m: Floats) -> Floats:
        """The part of a convex polygon around a site that this BS of it faces."""
        rivals = self.is_sector[bs] & self.is_sector & (self.site == self.site[bs])
        return facing_part(polygon_m, self.bs_position_m[bs], self.headings[bs], self.headings[rivals])

    def with_sectors(self, boresight_deg: Floats) -> "Layout":
        """The same BSs with these boresights. Those of one site divide its cell."""
        turned = replace(self, boresight_deg=boresight_deg)
        return replace(turned, cells=tuple(turned.sector_of(bs, cell) for bs, cell in enumerate(self.cells)))

    def centred_on(self, centre_m: Floats) -> "Layout":
        """The same layout, moved so that the BSs' mean position is `centre_m`."""
        step_m = centre_m - self.bs_position_m.mean(axis=0)
        area, cells = Area(self.area.vertices_m + step_m), tuple(cell + step_m for cell in self.cells)
        return replace(self, bs_position_m=self.bs_position_m + step_m, area=area, cells=cells)

    @cached_property
    def _stations(self) -> Floats:
        return np.hstack([self.bs_position_m, self.headings]).T.copy()

    @cached_property
    def _cell_centres_m(self) -> Floats:
        return np.unique(self.bs_position_m[: len(self.cells)], axis=0)


def make_layout(scenario: Scenario) -> Layout:
    if scenario.layout == "two_cell":
        return _two_cell(scenario.site_distance_m)
    if scenario.layout == "hetnet":
        return _hetnet(scenario)
    return _hexagonal(scenario.num_bs, scenario)


def numbered(prefix: str, count: int, first: int = 0) -> tuple[str, ...]:
    return tuple(f"{prefix} {index}" for index in range(first, first + count))


def _points(position_m: Floats) -> Floats:
    return np.ascontiguousarray(position_m, dtype=np.float64).reshape(-1, 2)


def _hexagonal(count: int, scenario: Scenario) -> Layout:
    """`count` BSs, one or three to a hexagon."""
    sectors, to_m = int(scenario.sectors), np.diag(_LATTICE * scenario.site_distance_m)
    if sectors == 3:
        # In 3GPP's layout each sector faces a neighbouring site, so the grid turns by 30 degrees.
        to_m = to_m @ np.array([(math.sqrt(3), 1), (-1, math.sqrt(3))]) / 2
    centres = _ring_order(count // sectors)
    area = Area(_outline(centres[:, None] + _CORNERS) @ to_m)
    period_m = None
    if scenario.wrap_around:
        # With n rings, an image lies n + 1 sites along one axis of the grid and then n along the next.
        rings = centres[:, 0].max() // 2
        period_m = np.array([3 * rings + 2, 3 * rings]) @ to_m
    stations_m = (centres @ to_m).repeat(sectors, axis=0)
    cells = tuple(((centres[:, None] + _CORNERS) @ to_m).repeat(sectors, axis=0))
    layout = Layout(stations_m, numbered("BS", count), area, cells, np.ones(count), period_m=period_m)
    return layout if sectors == 1 else layout.with_sectors(np.resize(THREE_BORESIGHTS_DEG, count))


def _ring_order(count: int) -> NDArray[np.int64]:
    """Lattice centres ring by ring; within a ring the innermost first, then anticlockwise from the east."""

    def rank(axial: tuple[int, int]) -> tuple[int, int, float]:
        a, b = axial
        angle = math.atan2(b * math.sqrt(3), 2 * a + b) % math.tau
        return max(abs(a), abs(b), abs(a + b)), a * a + a * b + b * b, angle

    reach = math.ceil(math.sqrt(count / 3))
    span = range(-reach, reach + 1)
    chosen = sorted(((a, b) for a in span for b in span), key=rank)[:count]
    return np.array([(2 * a + b, 3 * b) for a, b in chosen])


def _outline(corners: NDArray[np.int64]) -> NDArray[np.int64]:
    """The boundary of a union of anticlockwise polygons: the edges that no neighbour walks backwards."""
    edges = {(tuple(cell[side - 1]), tuple(cell[side])) for cell in corners.tolist() for side in range(6)}
    following = {start: end for start, end in edges if (end, start) not in edges}
    path = [min(following)]
    while len(path) < len(following):
        path.append(following[path[-1]])
    return np.array(path)


def _two_cell(site_distance_m: float) -> Layout:
    """Two BSs and the rectangle between them, as wide as the edge that their hexagons would share."""
    step_m = _LATTICE * site_distance_m
    east_half = np.array([(0, -1), (1, -1), (1, 1), (0, 1)]) * step_m
    area = Area(np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]) * step_m)
    stations = np.array([(-1, 0), (1, 0)]) * step_m
    return Layout(stations, numbered("BS", 2), area, (-east_half, east_half), np.ones(2))


def _hetnet(scenario: Scenario) -> Layout:
    """Hexagonal macro cells. The other BSs are picos, dealt to them in turn and spread evenly on a ring."""
    num_macros = count_macros(scenario)
    num_picos = scenario.num_bs - num_macros
    macros = _hexagonal(num_macros, scenario)
    hosts_m = macros.bs_position_m[:: int(scenario.sectors)]
    place, host = np.divmod(np.arange(num_picos), len(hosts_m))
    angle = math.tau * (0.25 + place / np.bincount(host, minlength=1)[host])
    offset_m = PICO_RING_RADIUS * scenario.site_distance_m * np.stack([np.cos(angle), np.sin(angle)], axis=-1)
    return Layout(
        np.concatenate([macros.bs_position_m, hosts_m[host] + offset_m]),
        numbered("Macro", num_macros) + numbered("Pico", num_picos, first=num_macros),
        macros.area,
        macros.cells,
        np.concatenate([macros.power_ratio, np.full(num_picos, scenario.pico_power_ratio)]),
        None if macros.boresight_deg is None else np.append(macros.boresight_deg, np.full(num_picos, np.nan)),
        macros.period_m,
    )
