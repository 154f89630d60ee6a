"""Registers the environment ids with Gymnasium. Their code loads on first use."""

import gymnasium

from dps_env.tasks import PRESETS


def register() -> None:
    # The preset goes by name, not as keywords, so that a scenario file can override it.
    for preset in PRESETS:
        gymnasium.register(
            preset,
            entry_point="dps_env.envs.single:DPSEnv",
            vector_entry_point="dps_env.envs.vector:DPSVectorEnv",
            kwargs={"preset": preset},
        )
