"""The picture behind `env.render()`."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from dps_env.envs.snapshot import Snapshot
from dps_env.plots.network_map import ORACLE_LINK, REPORTED, NetworkMap, marker
from dps_env.plots.style import BLUE, GREEN, GREY, INK, RED, style
from dps_env.plots.window import open_window
from dps_env.world import World

# Multiples of 16, which video encoders want.
WIDTH, HEIGHT = 960, 544
_DPI = 100


class Picture(ABC):
    """Draws snapshots of one world: a map, two charts and a verdict. Fixed parts are kept as a bitmap."""

    DISC = "power"  # what the disc around a BS stands for
    SHOWS_REPORTS = True

    def __init__(self, world: World, mode: str) -> None:
        self._window = open_window(WIDTH, HEIGHT) if mode == "human" else None
        self._frame_s = world.scenario.frame_s
        self._background: Any = None
        with style():
            self._figure = figure = Figure((WIDTH / _DPI, HEIGHT / _DPI), _DPI, facecolor="white")
            self._canvas: Any = FigureCanvasAgg(figure)
            network = NetworkMap(figure.add_axes((0.015, 0.075, 0.57, 0.835)), world)
            upper, lower = (
                figure.add_axes((0.635, 0.575, 0.34, 0.28)),
                figure.add_axes((0.635, 0.145, 0.34, 0.27)),
            )
            self._parts = [network, *self.charts(upper, lower, world)]
            entries = self.legend(world)
            figure.legend(
                entries.values(), entries, loc=(0.02, 0.015), ncols=5, columnspacing=0.9, handletextpad=0.5
            )
            scenario = world.scenario
            sizes = {"BS": scenario.num_bs, "user": scenario.num_users, "antenna": scenario.num_antennas}
            heading = ", ".join(f"{count} {noun}{'s' * (count != 1)}" for noun, count in sizes.items())
            figure.text(0.025, 0.94, heading, fontsize=12, weight="bold")
            self._clock = figure.text(0.42, 0.94, "", color=GREY)
            self._verdict = figure.text(0.975, 0.94, "", ha="right", weight="bold")
        self._moving = [
            self._clock,
            self._verdict,
            *(artist for part in self._parts for artist in part.moving),
        ]
        for artist in self._moving:
            artist.set_animated(True)

    @abstractmethod
    def charts(self, upper: Axes, lower: Axes, world: World) -> list[Any]:
        """Each has `moving` artists, and an `update(snapshot)` that says if the rest changed."""

    def legend(self, world: World) -> dict[str, Line2D]:
        """The entries of the map's legend."""
        entries = {
            f"BS and its {self.DISC}": marker("^", INK, 9, markeredgecolor="#F6DDA6", markeredgewidth=2),
            "user": marker("o", BLUE, 6),
            "chosen link": Line2D([], [], color=BLUE),
            **self.own_entries(world),
        }
        if world.scenario.sensing == "reports" and self.SHOWS_REPORTS:
            entries["reported link"] = Line2D([], [], color=REPORTED, linewidth=1)
        return entries

    def own_entries(self, world: World) -> dict[str, Line2D]:
        has_oracle = world.scenario.reward == "regret"
        return {"oracle's link, if different": Line2D([], [], **ORACLE_LINK)} if has_oracle else {}

    def verdict(self, snapshot: Snapshot) -> tuple[str, str]:
        """Its text and its colour."""
        if snapshot.feasible is None:
            return "", GREY
        return ("targets met", GREEN) if snapshot.feasible else ("targets missed", RED)

    def draw(self, snapshot: Snapshot) -> NDArray[np.uint8] | None:
        """The picture, (HEIGHT, WIDTH, 3). In "human" mode it goes to the window instead."""
        self._clock.set_text(f"frame {snapshot.frame_index}   {snapshot.frame_index * self._frame_s:.2f} s")
        text, color = self.verdict(snapshot)
        self._verdict.set(text=text, color=color)
        with style():
            changes = [part.update(snapshot) for part in self._parts]
            if self._background is None or any(changes):
                self._canvas.draw()
                self._background = self._canvas.copy_from_bbox(self._figure.bbox)
            self._canvas.restore_region(self._background)
            for artist in self._moving:
                self._figure.draw_artist(artist)
        picture = np.asarray(self._canvas.buffer_rgba())[..., :3].copy()
        if self._window is None:
            return picture
        self._window.show(picture)
        return None

    def close(self) -> None:
        if self._window is not None:
            self._window.close()
