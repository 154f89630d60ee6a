"""The settings of the association task."""

from typing import Annotated, Literal

from pydantic import Field

from dps_env.settings import Settings
from dps_env.settings.record import WHOLE
from dps_env.settings.world import StationCount


class AssociationSettings(Settings):
    objective: Literal["sum_power", "margin", "max_min"] = "sum_power"
    serving_bs: StationCount = 1
    node_limit: Annotated[int, Field(ge=1, le=10**9), WHOLE] = 10_000
    handover_cost_db: Annotated[float, Field(ge=0, le=1000)] = 0.0


def idle(scenario: AssociationSettings) -> dict[str, str]:
    return {"agent_reward": "with task='association', whose agents all get the team's reward"}
