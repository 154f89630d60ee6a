"""The settings of the rate task, and their rules."""

from typing import Annotated, Any

from pydantic import Field

from dps_env.settings import Settings
from dps_env.settings.record import require

# With any other value than its default, each of these needs beams.
_OF_BEAMS = ("channels", "objective", "serving_bs", "pilot_power_w")

Gap = Annotated[float, Field(ge=0, le=1e6)]


class RateSettings(Settings):
    handover_gap_s: Gap = 0.05
    failure_gap_s: Gap = 0.3
    failure_sinr_db: Annotated[float, Field(ge=-100, le=100)] = -8.0
    max_efficiency: Annotated[float, Field(ge=1e-3, le=1000)] = 7.4
    max_offset_db: Annotated[float, Field(ge=0, le=100)] = 9.0
    hysteresis_db: Annotated[float, Field(ge=0, le=100)] = 2.5


def check(scenario: Any) -> None:
    for field in _OF_BEAMS:
        value = getattr(scenario, field)
        message = f"{field}={value!r} needs beams, and task='rate' has none."
        advice = " Give large-scale gains with gains=FILE." * (field == "channels")
        require(value == type(scenario).model_fields[field].default, message + advice, field, "task")


def idle(scenario: RateSettings) -> dict[str, str]:
    of_beams = "sinr_target_db", "weights", "fading", "rician_factor", "num_sinusoids", "angular_spread_deg"
    reasons = dict.fromkeys(of_beams, "with task='rate', which has no beams and no fast fading")
    if scenario.action != "offsets":
        reasons |= dict.fromkeys(("max_offset_db", "hysteresis_db"), "without action='offsets'")
    if scenario.sensing != "reports":
        reasons["csi_delay"] = "with task='rate', unless sensing='reports'"
    return reasons | {"bandwidth_hz": ""}
