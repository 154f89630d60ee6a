"""The distribution of each policy's score over frames."""

from collections.abc import Mapping

import numpy as np
from matplotlib.ticker import PercentFormatter
from numpy.typing import NDArray

from dps_env.plots.style import legend_beside, line_of, literal, saved_figure
from dps_env.utils.output import StrPath


def save_distribution(
    path: StrPath,
    edges: NDArray[np.float64],
    counts: Mapping[str, NDArray[np.int64]],
    score: str,
    unit: str,
    counted: str,
    title: str,
) -> None:
    """Plot a CDF for each policy, with `counts[i]` scores in (edges[i - 1], edges[i]]."""
    counts = {name: own for name, own in counts.items() if own.any()} or {
        "nobody was present": np.eye(1, len(edges) + 1)[0]
    }
    used = np.flatnonzero(np.sum(list(counts.values()), axis=0)).clip(1, len(edges) - 2)
    shown = slice(used[0] - 1, used[-1] + 2)
    with saved_figure(path, (7.6, 4.2)) as figure:
        axes = figure.add_subplot()
        for index, frames in enumerate(counts.values()):
            share = np.cumsum(frames)[:-1] / frames.sum()
            axes.plot(edges[shown], share[shown], **line_of(index))
        if score == "regret":
            # The tail is heavy, and many frames have no regret at all.
            axes.set_xscale("symlog", linthresh=1)
            ticks = [0, 0.5, 1, 2, 5, 10, 20, 50, 100, 200]
            axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
            axes.set_xlim(0, max(1, edges[shown][-1]))
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        axes.set(
            xlabel=f"{score.capitalize()} of a {counted} ({unit})",
            ylabel=f"{counted.capitalize()}s at or below",
            ylim=(0, 1.02),
        )
        axes.set_title(literal(title))
        legend_beside(axes, axes.lines, list(counts))
