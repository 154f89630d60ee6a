"""The part of a trace or of a file of channels or gains from which episodes are drawn."""

import math

from dps_env.readers.channels import Channels
from dps_env.settings import Settings
from dps_env.settings.sources import array_source
from dps_env.settings.values import SettingError

_ROUNDING = 1e-6


def trace_window(scenario: Settings, duration_s: float) -> tuple[float, int]:
    """The time of the first frame and the number of frames. A range leaves out its end, so two never meet."""
    start_s, stop_s = scenario.trace_range_s or (0.0, math.inf)
    if start_s > duration_s:
        raise SettingError(
            f"trace_range_s starts at {start_s:g} s, but the trace lasts {duration_s:g} s. "
            "The range counts from the trace's first sample.",
            "trace_range_s",
        )
    if stop_s > duration_s:
        return start_s, math.floor((duration_s - start_s) / scenario.frame_s + _ROUNDING) + 1
    return start_s, max(1, math.ceil((stop_s - start_s) / scenario.frame_s - _ROUNDING))


def channels_window(scenario: Settings, channels: Channels) -> tuple[range, int]:
    """The frames that an episode may use, and how many at their start only serve as the delayed past."""
    available = channels.shape[0] - (channels.recording is not None)
    source = str(array_source(scenario))
    start, stop = getattr(scenario, f"{source}_range") or (0, available)
    if stop > available:
        message = f"{source}_range ends at {stop}, but {getattr(scenario, source)} has {available} frames."
        raise SettingError(message, f"{source}_range")
    if source == "gains":
        return range(start, stop), 0  # the past of their fading is drawn
    recorded = channels.recording and channels.recording.scenario["csi_delay"]
    history = 0 if recorded == scenario.csi_delay else scenario.csi_delay
    if history >= stop - start:
        message = (
            f"csi_delay = {history} needs more than the {stop - start} frames in use of {scenario.channels}."
        )
        raise SettingError(message, "csi_delay", "channels_range", "channels")
    return range(start, stop), history
