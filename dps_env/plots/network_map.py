"""The map of an episode's picture: cells, BSs, users and links."""

import math
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgba
from matplotlib.lines import Line2D
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Affine2D, Bbox
from numpy.typing import NDArray

from dps_env.envs.snapshot import Snapshot
from dps_env.plots.style import BLUE, GREY, INK, ORANGE, RED, SKY, literal, shortened
from dps_env.world import World
from dps_env.world.frames import Floats

CELL_FILL, CELL_EDGE = "#F2F5F9", "#C5CED8"
SWITCHED_OFF, REPORTED = "#AEB6BF", to_rgba(SKY, 0.45)
HALO_ALPHA = 0.28
ORACLE_LINK: dict[str, Any] = {"color": RED, "linestyle": (0, (3, 2))}
_SECTOR_OFFSET = 0.07  # of the site distance: a sector is drawn this far in front of its site
_MAX_TRAIL_POINTS = 12
_MAX_LABELLED_BS = 64


class NetworkMap:
    """Draws to scale, or without positions as a row of BSs above a row of users.

    `moving` holds the artists that `update` changes. The rest only change when it returns True.
    """

    def __init__(self, axes: Axes, world: World) -> None:
        self._axes, self._world = axes, world
        self._to_scale = world.has_positions
        num_users, num_bs = len(world.noise_w), len(world.max_power_w)
        self._size = float(np.clip((12 / max(num_bs, num_users / 2)) ** 0.4, 0.3, 1))
        self._lettering: list[Artist] = []
        axes.set_axis_off()
        if self._to_scale:
            layout = world.layout
            self._stations = station_places(world)
            cells = PolyCollection(layout.cells, facecolor=CELL_FILL, edgecolor=CELL_EDGE, linewidth=1)
            axes.add_collection(cells)
            self._fit(np.concatenate([self._stations, layout.area.vertices_m]), margin=0.035)
        else:
            self._stations, self._user_row = schematic_rows(world)
            axes.set(xlim=(0, 1), ylim=(0, 1))
            caption = "Users (a schematic: the file has no positions)"
            axes.text(0.5, 0.1, caption, ha="center", color=GREY, fontsize=9)
            self._label_stations()

        size, (x, y) = self._size, self._stations.T
        shares = world.max_power_w / world.max_power_w.max()
        self._halos = axes.scatter(x, y, s=0, color=ORANGE, alpha=HALO_ALPHA, linewidth=0)
        self._trails = LineCollection([], linewidth=2.6 * size, capstyle="butt")
        width = size / math.sqrt(world.scenario.serving_bs)
        self._links = LineCollection([], color=BLUE, linewidth=1.9 * width)
        self._oracle_links = LineCollection([], linewidth=1.6 * width, **ORACLE_LINK)
        self._reports = LineCollection([], color=REPORTED, linewidth=0.7 * size)
        self._shades = PolyCollection([], facecolor=to_rgba(GREY, 0.22), linewidth=0)
        lines = [self._reports, self._trails, self._links, self._oracle_links]
        for collection in (self._shades, *lines):
            axes.add_collection(collection, autolim=False)
        areas = np.where(shares > 0.3, 170, 70) * size**2
        self._masts = axes.scatter(x, y, s=areas, marker="^", color=INK, edgecolor="white", linewidth=0.7)
        self._masts.set_paths(_mast_shapes(world))
        self._rings = axes.scatter(
            [], [], s=520 * size**2, facecolor="none", edgecolor=RED, linewidth=1.8 * size
        )
        self._users = axes.scatter([], [], s=62 * size**2, edgecolor="white", linewidth=size)
        self.moving: list[Artist] = [self._shades, self._halos, *lines, self._masts, self._rings, self._users]
        for artist in self.moving:
            artist.set_clip_on(False)
        if world.layout.period_m is not None:
            for collection in lines:
                collection.set_clip_on(True)
                collection.set_clip_path(Path(world.layout.area.vertices_m), axes.transData)

    def update(self, snapshot: Snapshot) -> bool:
        """Move to a frame. Returns whether the map had to grow, because a user left it."""

        def optional(name: str, default: NDArray[Any]) -> NDArray[Any]:
            return default if (value := getattr(snapshot, name)) is None else value

        users = snapshot.trail_m[-1] if self._to_scale else self._user_row
        present: Any = np.isfinite(users).all(axis=1)
        chosen = snapshot.association.reshape(len(users), -1)
        best = optional("oracle_action", chosen).reshape(chosen.shape)
        linked = present[:, None] & (chosen >= 0)
        missed = linked[:, :1] & (best >= 0) & (best[..., None] != chosen[:, None]).all(axis=-1)
        served, differs = linked[:, 0], missed.any(axis=1)
        nowhere = np.zeros((len(users), len(self._stations)), dtype=bool)
        reporter, reported = np.nonzero(optional("reported", nowhere) & present[:, None])
        for lines, stations, drawn in ((self._links, chosen, linked), (self._oracle_links, best, missed)):
            lines.set_segments(self._segments(users[drawn.nonzero()[0]], self._stations[stations[drawn]]))
        self._reports.set_segments(self._segments(users[reporter], self._stations[reported]))
        is_off = optional("switched_off", nowhere[0])
        self._masts.set_facecolor(list(np.where(is_off, SWITCHED_OFF, INK)))
        self._shades.set_verts(
            [cell for cell, off in zip(self._world.layout.cells, is_off, strict=False) if off]
        )
        self._rings.set_offsets(self._stations[optional("over_limit", nowhere[0])])
        self._users.set_offsets(users[present])
        self._users.set_facecolor(list(np.where(differs, RED, np.where(served, BLUE, GREY))[present]))
        power_w = optional("bs_power_w", np.zeros(len(self._stations)))
        # The diameter is linear in dB, over the 50 dB below the largest limit.
        level = 1 + np.log10(np.clip(power_w / self._world.max_power_w.max(), 1e-5, 1)) / 5
        if snapshot.bs_load is not None:  # The area is linear in the load, up to four times the mean.
            level = np.sqrt(np.minimum(snapshot.bs_load * len(power_w) / len(users) / 4, 1))
        self._halos.set_sizes((52 * self._size * level) ** 2)
        if not self._to_scale:
            return False
        self._draw_trails(snapshot.trail_m)
        corners = self._axes.viewLim.get_points()
        if ((users[present] >= corners[0]) & (users[present] <= corners[1])).all():
            return False
        self._fit(np.concatenate([corners, users[present]]), margin=0.08)
        return True

    def _segments(self, start_m: Floats, end_m: Floats) -> Any:
        """Lines between pairs of points (N, 2).

        Under wrap-around each takes the short way, and the six images of all follow. Clipped to the area,
        a line then leaves it on one side and enters it on the other.
        """
        layout = self._world.layout
        segments = np.stack([start_m, start_m + layout.shortest(end_m - start_m)], axis=1)
        if layout.period_m is None:
            return segments
        shifts = np.append(0, complex(*layout.period_m) * np.exp(1j * math.tau * np.arange(6) / 6))
        return (segments + np.stack([shifts.real, shifts.imag], axis=-1)[:, None, None]).reshape(-1, 2, 2)

    def _draw_trails(self, trail_m: Floats) -> None:
        kept = np.linspace(0, len(trail_m) - 1, min(len(trail_m), _MAX_TRAIL_POINTS)).round().astype(int)
        pieces = np.stack([trail_m[kept[:-1]], trail_m[kept[1:]]], axis=2)
        colors: Any = np.tile(to_rgba(GREY), (*pieces.shape[:2], 1))
        colors[..., 3] = np.linspace(0.75, 0.1, len(pieces))[::-1, None]
        whole = np.isfinite(pieces).all(axis=(2, 3))
        segments = self._segments(*pieces[whole].swapaxes(0, 1))
        self._trails.set_segments(segments)
        colors = np.resize(colors[whole], (len(segments), 4))
        self._trails.set_color(colors)

    def _fit(self, points_m: Floats, margin: float) -> None:
        """Show all the points, at one scale on both axes."""
        low, high, pixels = points_m.min(axis=0), points_m.max(axis=0), self._axes.bbox.size
        half_m = pixels * ((high - low) / pixels).max() * (0.5 + margin)
        (left, bottom), (right, top) = (low + high) / 2 - half_m, (low + high) / 2 + half_m
        self._axes.set(xlim=(left, right), ylim=(bottom, top))
        while self._lettering:
            self._lettering.pop().remove()
        self._label_stations()
        length_m = MaxNLocator(8, steps=[1, 2, 5, 10]).tick_values(0, right - left)[1]
        place = self._axes.transAxes
        text = f"{length_m / 1000:g} km" if length_m >= 1000 else f"{length_m:g} m"
        self._lettering += [
            *self._axes.plot(
                [0.02, 0.02 + length_m / (right - left)], [0.01] * 2, color=GREY, transform=place
            ),
            self._axes.text(0.02, 0.022, text, color=GREY, fontsize=8, transform=place),
        ]

    def _label_stations(self) -> None:
        """Name each BS where the name fits, else give its number where that fits."""
        if len(self._stations) > _MAX_LABELLED_BS:
            return
        points = self._axes.transData.transform(self._stations)
        taken = [Bbox([point - 5 * self._size, point + 5 * self._size]) for point in points]
        layout = self._world.layout
        for index, (name, station) in enumerate(zip(layout.names, self._stations, strict=True)):
            full = shortened(name if name.endswith(f" {index}") else f"{index}: {name}", 16)
            away = np.array([0, -1 if self._to_scale else 1])
            place: dict[str, Any] = {"ha": "center", "va": "top" if self._to_scale else "bottom"}
            if layout.is_sector[index]:
                away, place["va"], full = 1.9 * layout.headings[index], "center", str(index)
            for text in (full, str(index)):
                label = self._axes.annotate(
                    literal(text),
                    station,
                    tuple(away * (2 + 8 * self._size)),
                    textcoords="offset points",
                    fontsize=5.5 + 3 * self._size,
                    color=GREY,
                    **place,
                )
                box = label.get_window_extent()
                if not box.count_overlaps(taken) and 0 <= box.x0 < box.x1 <= self._axes.bbox.x1 + 10:
                    taken.append(box)
                    self._lettering.append(label)
                    break
                label.remove()


def marker(shape: str, color: str, size: float, **more: Any) -> Line2D:
    """For a legend."""
    return Line2D([], [], linestyle="", marker=shape, color=color, markersize=size, **more)


def _mast_shapes(world: World) -> list[Path]:
    """A triangle for each BS. That of a sector is a wedge, which opens in the direction that it faces."""
    triangle = Path([(0, 0.5), (-0.5, -0.5), (0.5, -0.5), (0, 0.5)], closed=True)
    wedge = Path.wedge(-32, 32).transformed(Affine2D().translate(-0.6, 0).scale(1.2))
    layout = world.layout
    return [
        wedge.transformed(Affine2D().rotate(math.atan2(north, east))) if is_sector else triangle
        for is_sector, (east, north) in zip(layout.is_sector, layout.headings, strict=True)
    ]


def station_places(world: World) -> Floats:
    """(Q, 2), where maps draw the BSs. The sectors of a site stand a little apart."""
    layout = world.layout
    offset_m = _SECTOR_OFFSET * world.scenario.site_distance_m * layout.is_sector[:, None]
    return layout.bs_position_m + offset_m * layout.headings


def schematic_rows(world: World) -> tuple[Floats, Floats]:
    """Places in the unit square for BSs and users that have no positions."""
    return _row(len(world.max_power_w), 0.8), _row(len(world.noise_w), 0.2)


def _row(count: int, height: float) -> Floats:
    return np.column_stack([0.04 + 0.92 * (np.arange(count) + 0.5) / count, np.full(count, height)])
