"""The ids of the sleep task."""

from typing import Any

from dps_env.settings.networks import URBAN

PRESETS: dict[str, dict[str, Any]] = {
    "DPS-Sleep-v0": {
        "task": "sleep",
        "traffic": "on_off",
        "num_users": 20,
        "sinr_target_db": 5.0,
        "fading": "block",
        "speed_mps": [0.5, 3.0],
        "frame_s": 10.0,
        "num_frames": 360,
        **URBAN,
    },
}
