"""A web page of results that needs no network. `page.js` draws it with Plotly, which the page contains."""

import html
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib.resources import files
from string import Template
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dps_env.plots import style
from dps_env.plots.network_map import CELL_EDGE, CELL_FILL, schematic_rows, station_places
from dps_env.utils.output import StrPath, plain, write_text
from dps_env.world import World

_NOTEBOOK_HEIGHT_PX = 800
_DASHES = dict(zip(style.LINE_STYLES, ("solid", "dash", "dashdot", "dot"), strict=True))


@dataclass(frozen=True, repr=False)
class Page:
    """A notebook shows it inline, and `save` writes it as one HTML file."""

    html: str

    def save(self, path: StrPath) -> None:
        write_text(path, self.html)

    def _repr_html_(self) -> str:
        size = f"width:100%;height:{_NOTEBOOK_HEIGHT_PX}px;border:0"
        return f'<iframe sandbox="allow-scripts" style="{size}" srcdoc="{html.escape(self.html)}"></iframe>'


def make_page(
    title: str,
    world: World,
    cost: str,
    replays: Sequence[dict[str, Any]],
    table_html: str = "",
    distribution: dict[str, Any] | None = None,
) -> Page:
    """A page with the episodes to replay, whose charts show `cost`, and optionally the rest of a report."""
    from plotly.offline import get_plotlyjs

    colors = {
        name.lower(): getattr(style, name) for name in ("BLUE", "RED", "ORANGE", "INK", "GREY", "FAINT")
    }
    data = {
        "colors": colors | {"cell": CELL_FILL, "edge": CELL_EDGE},
        "network": _network(world),
        "cost": cost,
        "replays": [replay | {"position_m": _places(world, replay["position_m"])} for replay in replays],
        "distribution": distribution,
    }
    here = files(__name__)
    page = Template(here.joinpath("page.html").read_text("utf-8")).substitute(
        title=html.escape(title),
        table=table_html,
        # With no "<" in it, no name can end the script element.
        data=json.dumps(plain(data), separators=(",", ":"), allow_nan=False).replace("<", r"\u003c"),
        plotly=get_plotlyjs(),
        script=here.joinpath("page.js").read_text("utf-8"),
    )
    return Page(page)


def distribution_data(
    edges: NDArray[np.float64], counts: Mapping[str, NDArray[np.int64]], label: str, counted: str
) -> dict[str, Any]:
    """Each policy's share of frames at or below each edge at which it changes."""
    curves = []
    for index, (name, frames) in enumerate(counts.items()):
        line = style.line_of(index)
        look = {"name": name, "color": line["color"], "dash": _DASHES[line["linestyle"]]}
        used = np.flatnonzero(frames[:-1])
        shares = np.cumsum(frames[used]) / max(frames.sum(), 1)
        curves.append(look | {"x": edges[used].round(4), "y": shares.round(5)})
    return {"label": label, "counted": counted, "curves": curves}


def _network(world: World) -> dict[str, Any]:
    layout = world.layout
    shifts_m = [0j]
    if layout.period_m is not None:
        shifts_m += list(complex(*layout.period_m) * np.exp(2j * np.pi * np.arange(6) / 6))
    return {
        "shifts_m": np.column_stack([np.real(shifts_m), np.imag(shifts_m)]),
        "to_scale": world.has_positions,
        "names": layout.names,
        "stations": station_places(world) if world.has_positions else schematic_rows(world)[0],
        "cells": [cell.round(1) for cell in layout.cells] if world.has_positions else [],
        "max_power_w": world.max_power_w,
        "target_db": world.sinr_target_db,
    }


def _places(world: World, position_m: NDArray[np.float64]) -> NDArray[np.float64]:
    if world.has_positions:
        return position_m.round(1)
    return np.broadcast_to(schematic_rows(world)[1].round(4), position_m.shape)
