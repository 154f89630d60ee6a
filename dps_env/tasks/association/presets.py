"""The ids of the association task."""

from typing import Any

from dps_env.settings.networks import CITY, URBAN

PRESETS: dict[str, dict[str, Any]] = {
    "DPS-v0": {},
    "DPS-TwoCell-v0": {"layout": "two_cell", "num_bs": 2, "num_users": 4, "sinr_target_db": 16.0},
    "DPS-Clustered-v0": {"clustering": "three_cell"},
    "DPS-Handover-v0": {"frame_s": 0.01, "speed_mps": [0.5, 3.0], "csi_delay": 2, "handover_cost_db": 0.5},
    "DPS-Margin-v0": {"objective": "margin"},
    "DPS-HetNet-v0": {"layout": "hetnet", "num_bs": 9, "objective": "margin"},
    "DPS-Urban-v0": {"num_bs": 19, "num_users": 57, "num_antennas": 8} | URBAN,
    "DPS-Reports-v0": {"sensing": "reports", "shadowing_db": 6.0, "csi_delay": 1, "handover_cost_db": 0.5},
    "DPS-City-v0": CITY | {"handover_cost_db": 0.5},
    "DPS-CellFree-v0": URBAN
    | {
        "path_loss": "umi",
        "site_distance_m": 100.0,
        "min_distance_m": 10.0,
        "wrap_around": True,
        "num_bs": 19,
        "num_antennas": 2,
        "max_power_w": 0.2,
        "num_users": 12,
        "serving_bs": 3,
        "objective": "max_min",
        "pilot_power_w": 1.0,
        "num_choices": 6,
    },
}
