"""The units of a user's large-scale gains."""

import numpy as np

from dps_env.utils.errors import InputError

# Far above any real gain, and low enough that products of gains stay finite.
_MAX_LINEAR = 1e30
_OFFSET_DB = {"db": 0, "dbm": -30}


def linear_gains(block: np.ndarray, unit: str, source: str, start: int) -> np.ndarray:
    """A copy of the frames from `start` on as ratios, or as watts if the unit is "dbm"."""
    gain = np.array(block, float, order="C")
    if unit in _OFFSET_DB:
        with np.errstate(over="ignore"):
            gain = 10 ** ((gain + _OFFSET_DB[unit]) / 10)
    valid = (gain >= 0) & (gain <= _MAX_LINEAR)
    if valid.all():
        return gain
    frame, user, bs, _ = index = tuple(np.argwhere(~valid)[0])
    if np.isnan(gain[index]):
        advice = f"Write {0 if unit == 'linear' else '-inf'} for a link that does not exist."
    else:
        advice = f"That is too {'low' if gain[index] < 0 else 'high'} for the gains_unit {unit!r}."
    raise InputError(
        f"gains: {source} is {block[index]} at frame {start + frame}, user {user}, BS {bs} "
        f"(counting from 0). {advice}"
    )
