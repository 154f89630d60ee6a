"""What a Stable-Baselines3 model shows of whether `VecNormalize` scaled its observations.

A model keeps the last observations that it got. Under `VecNormalize`, even for rewards alone, it also keeps
unscaled ones: on-policy the first of its training, and off-policy the last. Without `VecNormalize`, only an
off-policy model keeps them, and they are one frame older.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np


def lacks_statistics(model: Mapping[str, Any]) -> bool | None:
    """From a model's attributes, whether it needs those of a `VecNormalize`. None if that cannot be known."""
    unscaled, last = model.get("_last_original_obs"), model.get("_last_obs")
    if unscaled is None:
        return False
    is_on_policy = "buffer_size" not in model
    verdicts: set[bool | None] = {None}
    if last is not None:
        pairs = [(unscaled[key], last[key]) for key in last] if isinstance(last, dict) else [(unscaled, last)]
        verdicts = {_is_scaled(*pair, in_step=not is_on_policy) for pair in pairs}
    if verdicts == {False}:
        return False
    return True if is_on_policy or True in verdicts else None


def _is_scaled(unscaled: Any, last: Any, in_step: bool) -> bool | None:
    """Of one key, with a row for each slot. If `in_step`, a scaled `last` is made from `unscaled`."""
    last = last[..., -unscaled.shape[-1] :]  # a VecFrameStack on top puts the latest frame last
    if last.shape != unscaled.shape:
        return None
    unscaled, last = (np.reshape(each, (len(each), -1)).astype(float) for each in (unscaled, last))
    is_round = last * 64 % 1 == 0
    if is_round.all() or np.array_equal(unscaled, last):
        return False
    # Flags and counts stay round unless they are scaled. The largest value may be round because it is
    # clipped.
    flags = np.abs(unscaled) == 1
    kept, lost = (flags & is_round & (np.abs(last) < np.abs(last).max())).sum(), (flags & ~is_round).sum()
    if abs(int(kept) - int(lost)) > 1:
        return bool(lost > kept)
    # Scaling is affine in each entry, and the step from one frame to the next is not.
    varied = [pair for pair in zip(unscaled.T, last.T, strict=True) if min(map(len, map(set, pair))) > 2]
    changed = [pair for pair in varied[:1000] if not np.array_equal(*pair)]
    if not (in_step and changed):
        return None
    return bool(np.median([np.corrcoef(*pair)[0, 1] for pair in changed]) > 1 - 1e-10)
