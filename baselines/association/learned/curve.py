"""The learning curve, against the baselines."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.ticker import EngFormatter

from dps_env.scripting import StrPath, saved_figure


def save_curve(
    path: StrPath, title: str, curves: Mapping[str, Any], baselines_db: Mapping[str, float]
) -> None:
    """Each curve holds the rows of a curve.csv."""
    with saved_figure(path, (7.2, 4.0)) as figure:
        axes = figure.subplots()
        for name, rows in curves.items():
            steps, _, loss_db, half_width_db = np.transpose(rows)
            (line,) = axes.plot(steps, loss_db, marker="o", label=name)
            band = loss_db - half_width_db, loss_db + half_width_db
            axes.fill_between(steps, *band, color=line.get_color(), alpha=0.15, linewidth=0)
        for (name, loss_db), dashes in zip(baselines_db.items(), ("-", "--", "-.", ":"), strict=False):
            axes.axhline(loss_db, color="grey", linestyle=dashes, linewidth=1.1, label=name)
        axes.set(title=title, xlabel="Environment steps", ylabel="Validation loss per frame (dB)")
        axes.set_ylim(bottom=0)
        axes.xaxis.set_major_formatter(EngFormatter())
        figure.legend(loc="outside right upper")
