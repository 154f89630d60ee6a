"""The figures of a sweep: a curve for each policy, with intervals."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from dps_env.plots.style import MARKERS, legend_beside, line_of, literal, saved_figure, shortened
from dps_env.utils.output import StrPath

# (values, 3): the mean, the low end and the high end at each value of the setting.
Curve = NDArray[np.float64]

_SIZE_IN = 6.8, 3.8
_LOG_RATIO = 30
_MAX_MARKED_VALUES = 12


def save_curves(
    paths: Sequence[StrPath],
    key: str,
    values: Sequence[Any],
    curves: Mapping[str, Curve],
    label: str,
    title: str,
) -> None:
    """Plot a metric against the setting `key`. Values that are not numbers stand side by side."""
    are_numbers = all(isinstance(value, Real) and not isinstance(value, bool) for value in values)
    with saved_figure(paths, _SIZE_IN) as figure:
        axes = figure.add_subplot()
        places = np.array(values if are_numbers else range(len(values)), dtype=float)
        order = np.argsort(places)
        for index, curve in enumerate(curves.values()):
            look: dict[str, Any] = _look(index) | ({} if are_numbers else {"linestyle": "none"})
            offset = 0 if are_numbers else 0.6 * ((index + 0.5) / len(curves) - 0.5)
            axes.errorbar(places[order] + offset, curve[order, 0], _errors(curve[order]), **look)
        if not are_numbers:
            axes.set_xticks(places, [literal(shortened(str(value), 8, 10)) for value in values])
            axes.set_xlim(-0.5, len(values) - 0.5)
        elif (
            places.min() > 0
            and places.max() > _LOG_RATIO * places.min()
            and np.ptp(np.diff(places[order])) > 1e-9
        ):
            axes.set_xscale("log")
        elif all(isinstance(value, int) for value in values):
            axes.locator_params(axis="x", integer=True)
        _finish(axes, list(curves), key, label, title)


def save_trade_off(
    paths: Sequence[StrPath],
    key: str,
    values: Sequence[Any],
    curves: Mapping[str, tuple[Curve, Curve]],
    labels: Sequence[str],
    title: str,
) -> None:
    """Plot one metric against another as the setting varies. The last policy's points name their values."""
    with saved_figure(paths, _SIZE_IN) as figure:
        axes = figure.add_subplot()
        for index, (across, up) in enumerate(curves.values()):
            x, y = across[:, 0], up[:, 0]
            axes.errorbar(x, y, _errors(up), _errors(across), **_look(index))
        for value, *point in list(zip(values, x, y, strict=True))[:: 1 + len(values) // _MAX_MARKED_VALUES]:
            text = literal(shortened(str(value), 8, 10))
            axes.annotate(
                text,
                tuple(point),
                (0, -8),
                textcoords="offset points",
                ha="center",
                va="top",
                size=8,
                rotation=90,
            )
        axes.margins(y=0.12)
        # Good policies can be a hundred times better than bad ones. A narrow range would get no ticks.
        if axes.dataLim.xmax > 20 * max(axes.dataLim.xmin, 0.1):
            axes.set_xscale("symlog", linthresh=0.1)
        axes.xaxis.set_major_formatter("{x:g}")
        _finish(axes, list(curves), labels[0], labels[1], f"{title}\nThe numbers below the points give {key}")


def _errors(curve: Curve) -> Curve:
    return np.abs(curve[:, 1:] - curve[:, :1]).T


def _look(index: int) -> dict[str, Any]:
    return line_of(index) | {"marker": MARKERS[index % len(MARKERS)], "elinewidth": 0.8, "capsize": 2}


def _finish(axes: Axes, names: list[str], x_label: str, y_label: str, title: str) -> None:
    axes.set(xlabel=x_label, ylabel=y_label, title=literal(title))
    legend_beside(axes, axes.containers, names)
