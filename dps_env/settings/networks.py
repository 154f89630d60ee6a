"""The networks that the presets of several tasks start from."""

from typing import Any

URBAN: dict[str, Any] = {
    "site_distance_m": 500.0,
    "min_distance_m": 35.0,
    "path_loss": "uma",
    "shadowing_db": "standard",
    "carrier_hz": 3.5e9,
    "noise_w": "thermal",
    "max_power_w": 40.0,
}

CITY: dict[str, Any] = {
    "num_bs": 21,
    "num_users": 66,
    "num_antennas": 8,
    "sectors": 3,
    "wrap_around": True,
    "antenna_pattern": "tr38901",
    "vertical_elements": 10,
    "tilt_deg": 12.0,
    "angular_spread_deg": 10.0,
    "sensing": "reports",
    **URBAN,
}
