"""Layout, mobility, propagation and fading, which together turn a seed into blocks of frames."""

from dps_env.world.area import Area
from dps_env.world.estimates import estimation
from dps_env.world.frames import Frames, FrameSource
from dps_env.world.layout import Layout
from dps_env.world.world import World

__all__ = ["Area", "FrameSource", "Frames", "Layout", "World", "estimation"]
