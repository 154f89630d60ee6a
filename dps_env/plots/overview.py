"""A still map of a world: its cells and BSs, and where its users go."""

import numpy as np
from matplotlib.collections import LineCollection

from dps_env.plots.network_map import NetworkMap, marker
from dps_env.plots.style import BLUE, GREY, INK, saved_figure
from dps_env.sources.ground import load_ground
from dps_env.utils.output import StrPath
from dps_env.world import World

_MAX_LEGS = 50_000


def save_overview(path: StrPath, world: World) -> None:
    """Draw the whole trace if there is one, and the users in the first frame of seed 0."""
    legs = load_ground(world.scenario).legs
    users_m = world.episode(0).next_frames(1).position_m[0]
    with saved_figure(path, (7, 7)) as figure:
        axes = figure.add_subplot()
        figure.set_layout_engine("none")
        axes.set_position((0.02, 0.07, 0.96, 0.91))
        NetworkMap(axes, world)
        handles = {"BS": marker("^", INK, 9)}
        if legs is not None:
            moves = list(legs.position_m[:: 1 + len(legs.user) // _MAX_LEGS])
            trails = LineCollection(moves, color=GREY, linewidth=0.8, alpha=0.6, label="trace")
            axes.add_collection(trails, autolim=False)
        if not np.isnan(users_m).all():
            axes.scatter(users_m[:, 0], users_m[:, 1], s=22, color=BLUE, zorder=3, label="users in one frame")
        drawn, labels = axes.get_legend_handles_labels()
        figure.legend([*handles.values(), *drawn], [*handles, *labels], loc="lower center", ncols=3)
