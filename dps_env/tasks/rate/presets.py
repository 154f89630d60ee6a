"""The ids of the rate task."""

from typing import Any

from dps_env.settings.networks import CITY

PRESETS: dict[str, dict[str, Any]] = {
    "DPS-Rate-v0": CITY
    | {
        "task": "rate",
        "layout": "hetnet",
        "num_bs": 42,
        "num_macros": 21,
        "pico_power_ratio": 0.025,
        "num_users": 126,
        "speed_mps": [0.5, 8.0],
        "csi_delay": 1,
        "report_cells": 6,
        "path_loss": "tr36814",
        "shadowing_db": 6.0,
        "hotspots": 3,
    },
}
