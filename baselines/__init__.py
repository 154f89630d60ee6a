"""Reference policies, in a folder for each task. Entry points register them by name."""

from dps_env.moved import forward_moved_modules

forward_moved_modules({"baselines.learned": "baselines.association.learned"})
