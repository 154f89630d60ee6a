"""The picture of the sleep task."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from dps_env.plots.network_map import SWITCHED_OFF, marker
from dps_env.plots.panels import SeriesPanel
from dps_env.plots.picture import Picture
from dps_env.plots.style import BLUE, GREEN, INK, RED
from dps_env.world import World


class SleepPicture(Picture):
    def own_entries(self, world: World) -> dict[str, Line2D]:
        return {"BS asleep": marker("^", SWITCHED_OFF, 8)}

    def charts(self, upper: Axes, lower: Axes, world: World) -> list[Any]:
        scenario = world.scenario
        power = {"oracle_power_w": ("frame's optimum", RED)} if scenario.reward == "regret" else {}
        all_idle_w = float(np.full(scenario.num_bs, scenario.idle_power_w).sum())
        counts = {"present": ("users present", GREEN), "num_awake": ("BSs awake", INK)}
        return [
            SeriesPanel(upper, world, "Power (W)", power | {"power_w": ("agent", BLUE)}, all_idle_w / 2),
            SeriesPanel(lower, world, "Traffic", counts, max(scenario.num_users, scenario.num_bs)),
        ]
