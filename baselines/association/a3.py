"""Handover on event A3 of 3GPP TS 38.331, section 5.5.4.4."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from baselines.association.hysteresis import Trigger
from baselines.links import Action, Observation, reset_first, station_bias_db, world_of
from baselines.tuning import checked, is_finite, with_tuned_defaults
from dps_env import InputError


class A3:
    """Hands over when Mn + Ocn - Hys > Mp + Ocp + Off has held for the time to trigger.

    Mn and Mp are the filtered reports of a neighbour and of the serving BS, `mean_gain_db`.

    Args:
        offset_db: Off, which may be negative. The report leads to a handover at once, so the event's
            leaving condition never applies, and only the sum of Off and Hys matters.
        hysteresis_db: Hys.
        time_to_trigger_s: rounded to whole frames.
        cell_offsets_db: Oc, one value for each BS.
        power_bias: the share of each BS's power limit, in dB, that is added to its reports. 1 compares
            received powers, and less expands the range of the BSs with low power.

    Any other parameter than `offset_db` takes its tuned value if it is left out.
    """

    batched = True
    observation = "dict"
    observe = ("mean_gain_db", "serving", "action_mask")

    def __init__(
        self,
        offset_db: float = 0.0,
        hysteresis_db: float | None = None,
        time_to_trigger_s: float | None = None,
        cell_offsets_db: Sequence[float] | None = None,
        power_bias: float | None = None,
    ) -> None:
        self._given = checked(
            hysteresis_db=hysteresis_db, time_to_trigger_s=time_to_trigger_s, power_bias=power_bias
        )
        if not is_finite(offset_db):
            raise InputError(f"offset_db must be a finite number; got {offset_db!r}.")
        offsets = cell_offsets_db.tolist() if isinstance(cell_offsets_db, np.ndarray) else cell_offsets_db
        if offsets is not None and not (isinstance(offsets, list | tuple) and all(map(is_finite, offsets))):
            raise InputError(f"cell_offsets_db must be a list of finite numbers; got {offsets!r}.")
        self._offset_db, self._cell_offsets_db = offset_db, offsets
        self._trigger: Trigger | None = None

    def reset(self, env: Any) -> None:
        world = world_of(env, "a3", tasks=("association", "rate"))
        scenario = world.scenario
        chosen = with_tuned_defaults("a3", scenario, self._given)
        self._bias_db = station_bias_db(world, chosen["power_bias"])
        if (offsets := self._cell_offsets_db) is not None:
            if len(offsets) != scenario.num_bs:
                raise InputError(
                    f"cell_offsets_db needs one value for each of {scenario.num_bs} BSs; got {len(offsets)}."
                )
            self._bias_db += offsets
        elif (scenario.layout, scenario.num_bs, scenario.wrap_around) == ("hexagonal", 7, False):
            # By symmetry, only the centre cell can gain from an offset of its own. Wrap-around has no centre.
            self._bias_db[0] += chosen["centre_offset_db"]
        # Rounded reports often lead by exactly the margin, and an offset common to all must not tip that.
        self._bias_db -= self._bias_db.max()
        margin_db = self._offset_db + chosen["hysteresis_db"]
        self._trigger = Trigger(margin_db, chosen["time_to_trigger_s"], scenario.frame_s)

    def __call__(self, observation: Observation) -> Action:
        if self._trigger is None:
            raise reset_first("a3")
        return self._trigger(observation["mean_gain_db"] + self._bias_db, observation)
