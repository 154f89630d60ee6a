"""The picture of the association task."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.ticker import EngFormatter

from dps_env.envs.snapshot import Snapshot
from dps_env.plots.panels import StationBars, label_frames, show_recent
from dps_env.plots.picture import Picture
from dps_env.plots.style import GREY, INK, ORANGE, RED
from dps_env.world import World

_LOWEST_POWER_DB = -50.0
_watts = EngFormatter("W", places=1, usetex=False, useMathText=False).format_data


class AssociationPicture(Picture):
    def charts(self, upper: Axes, lower: Axes, world: World) -> list[Any]:
        return [ScorePanel(upper, world), PowerPanel(lower, world)]

    def verdict(self, snapshot: Snapshot) -> tuple[str, str]:
        text, color = super().verdict(snapshot)
        if "min_efficiency" in snapshot.series:
            text, color = f"{snapshot.series['min_efficiency'][-1]:.1f} bit/s/Hz", INK
        count = 0 if snapshot.over_limit is None else snapshot.over_limit.sum()
        if not count:
            return text, color
        return (
            f"{text}, {count} BS over its limit" if count == 1 else f"{text}, {count} BSs over their limits",
            RED,
        )


class ScorePanel:
    """Regret, or cost, over the recent frames."""

    def __init__(self, axes: Axes, world: World) -> None:
        self._axes = axes
        self._is_regret = world.scenario.reward == "regret"
        self._num_frames = world.scenario.num_frames
        label_frames(axes, "Regret (dB)" if self._is_regret else "Cost (dB)")
        self._fill = PolyCollection([], facecolor=RED, alpha=0.16, linewidth=0)
        axes.add_collection(self._fill, autolim=False)
        (self._line,) = axes.plot([], [], color=RED, linewidth=1.1, marker="o", markevery=[-1])
        self._mean = axes.text(1, 1.04, "", ha="right", color=GREY, fontsize=9, transform=axes.transAxes)
        self.moving: list[Artist] = [self._fill, self._line, self._mean]

    def update(self, snapshot: Snapshot) -> bool:
        score_db = snapshot.series.get("score_db", np.empty(0))
        frames = np.arange(snapshot.frame_index + 1 - len(score_db), snapshot.frame_index + 1)
        finite = score_db[np.isfinite(score_db)]
        low, high = (finite.min(), finite.max()) if len(finite) else (0, 0)
        bottom = 0 if self._is_regret else 10 * np.floor(low / 10)
        top = max(10 * np.ceil(high / 10), bottom + 10)
        self._line.set_data(frames, score_db)
        self._line.set_visible(len(score_db) > 0)
        ground = [(frame, bottom) for frame in (*frames[-1:], *frames[:1])]
        self._fill.set_verts([np.array([*zip(frames, score_db, strict=True), *ground])] if ground else [])
        self._mean.set_text(f"now {score_db[-1]:z.1f}    mean {finite.mean():z.2f}" if len(finite) else "")
        return show_recent(self._axes, snapshot.frame_index, self._num_frames, (bottom, top))


class PowerPanel:
    """Each BS's power against its own limit."""

    def __init__(self, axes: Axes, world: World) -> None:
        self._max_power_w = world.max_power_w
        count = len(world.max_power_w)
        self._bars = StationBars(axes, "Power / limit (dB)", count, _LOWEST_POWER_DB)
        axes.set_ylim(_LOWEST_POWER_DB, 10 * np.ceil(np.log10(count + 1)))
        limit = axes.axhline(0, color=INK, linewidth=0.8)
        self._total = axes.text(1, 1.04, "", ha="right", color=GREY, fontsize=9, transform=axes.transAxes)
        self.moving: list[Artist] = [self._bars.artist, limit, self._total]

    def update(self, snapshot: Snapshot) -> bool:
        power_w = np.zeros_like(self._max_power_w) if snapshot.bs_power_w is None else snapshot.bs_power_w
        share = np.maximum(power_w / self._max_power_w, 10 ** (_LOWEST_POWER_DB / 10))
        over_limit = np.zeros(len(share), bool) if snapshot.over_limit is None else snapshot.over_limit
        self._bars.show(10 * np.log10(share), np.where(over_limit, RED, ORANGE))
        self._total.set_text("" if snapshot.bs_power_w is None else f"total {_watts(power_w.sum())}")
        return False
