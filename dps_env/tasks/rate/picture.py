"""The picture of the rate task."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from dps_env.envs.snapshot import Snapshot
from dps_env.plots.panels import SeriesPanel, StationBars
from dps_env.plots.picture import Picture
from dps_env.plots.style import BLUE, GREEN, INK, ORANGE, RED, SKY
from dps_env.world import World


class RatePicture(Picture):
    DISC = "load"
    SHOWS_REPORTS = False  # those of so many users would hide the map

    def charts(self, upper: Axes, lower: Axes, world: World) -> list[Any]:
        scenario = world.scenario
        rates = {"oracle_rate_mbps": ("oracle", RED)} if scenario.reward == "regret" else {}
        rates |= {"fair_rate_mbps": ("fair", BLUE), "least_rate_mbps": ("least", GREEN)}
        return [
            SeriesPanel(upper, world, "Mbit/s", rates, scenario.bandwidth_hz / 4e6),
            LoadPanel(lower, world),
        ]

    def verdict(self, snapshot: Snapshot) -> tuple[str, str]:
        (rate,) = snapshot.series.get("fair_rate_mbps", [np.nan])[-1:]
        return "" if np.isnan(rate) else f"fair rate {rate:.3g} Mbit/s", INK


class LoadPanel:
    """The users of each BS. The BSs with low power have another colour."""

    def __init__(self, axes: Axes, world: World) -> None:
        is_small = world.max_power_w <= 0.3 * world.max_power_w.max()
        self._axes, self._colors = axes, np.where(is_small, SKY, ORANGE)
        self._bars = StationBars(
            axes, "Users of each BS" + " (blue: low power)" * bool(is_small.any()), len(is_small), 0
        )
        self.moving: list[Artist] = [self._bars.artist]

    def update(self, snapshot: Snapshot) -> bool:
        assert snapshot.bs_load is not None
        self._bars.show(snapshot.bs_load, self._colors)
        limits = 0, 5 * (snapshot.bs_load.max() // 5 + 1)
        has_moved = limits != self._axes.get_ylim()
        self._axes.set_ylim(limits)
        return has_moved
