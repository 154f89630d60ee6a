"""The charts beside the map. Each has `moving` artists, and an `update` that says if the rest changed."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from dps_env.envs.snapshot import Snapshot
from dps_env.world import World

_SHOWN_FRAMES = 1000


def label_frames(axes: Axes, title: str) -> None:
    axes.set_title(title, loc="left", fontsize=10)
    axes.set_xlabel("Frame", fontsize=9, labelpad=2)
    axes.xaxis.set_major_locator(MaxNLocator(4, integer=True, steps=[1, 2, 2.5, 5, 10]))
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))


def show_recent(axes: Axes, frame_index: int, num_frames: int, heights: tuple[float, float]) -> bool:
    """Returns whether the limits moved. They do so in steps, because each move redraws the whole picture."""
    span = min(num_frames, _SHOWN_FRAMES)
    last = max(span, -(-frame_index // 250) * 250 if span == _SHOWN_FRAMES else 0)
    if ((last - span, last), heights) == (axes.get_xlim(), axes.get_ylim()):
        return False
    axes.set(xlim=(last - span, last), ylim=heights)
    return True


class SeriesPanel:
    """Some of a snapshot's series, each with its label and colour. The top of the axis moves by `step`."""

    def __init__(
        self, axes: Axes, world: World, title: str, series: dict[str, tuple[str, str]], step: float
    ) -> None:
        self._axes, self._num_frames, self._step = axes, world.scenario.num_frames, step
        label_frames(axes, title)
        self._lines = {
            key: axes.plot([], [], color=color, linewidth=1.1, label=label, drawstyle="steps-mid")[0]
            for key, (label, color) in series.items()
        }
        axes.legend(
            loc="lower right", bbox_to_anchor=(1.03, 0.97), ncols=3, handlelength=1, columnspacing=0.8
        )
        self.moving: list[Artist] = list(self._lines.values())

    def update(self, snapshot: Snapshot) -> bool:
        highest = self._step
        for key, line in self._lines.items():
            values = snapshot.series.get(key, np.empty(0))
            line.set_data(np.arange(1 - len(values), 1) + snapshot.frame_index, values)
            highest = np.fmax.reduce(values, initial=highest)
        top = 1.03 * self._step * np.ceil(highest / self._step)
        return show_recent(self._axes, snapshot.frame_index, self._num_frames, (0, top))


class StationBars:
    """A bar for each BS, which rises from `floor`."""

    def __init__(self, axes: Axes, title: str, count: int, floor: float) -> None:
        axes.set_title(title, loc="left", fontsize=10)
        axes.set_xlabel("BS", fontsize=9, labelpad=2)
        axes.set_xlim(-0.7, count - 0.3)
        axes.xaxis.set_major_locator(MaxNLocator(10, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
        axes.yaxis.set_major_locator(MaxNLocator(7, integer=True, steps=[1, 2, 5, 10]))
        axes.grid(False, axis="x")
        self.artist = PolyCollection([], linewidth=0)
        axes.add_collection(self.artist, autolim=False)
        self._corners = np.full((count, 4, 2), float(floor))
        self._corners[..., 0] = np.arange(count)[:, None] + [-0.36, -0.36, 0.36, 0.36]

    def show(self, heights: NDArray[Any], colors: NDArray[Any]) -> None:
        self._corners[:, 1:3, 1] = heights[:, None]
        self.artist.set_verts(list(self._corners))
        self.artist.set_facecolor(list(colors))
