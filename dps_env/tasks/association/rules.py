"""The serving sets that a scenario may ask for. They need the solver, so they load on first use."""

import math

from dps_env.scenario import Scenario
from dps_env.settings.record import require
from dps_env.settings.values import SettingError
from dps_env.solver.serving_sets import checked_serving_bs, require_searchable
from dps_env.utils.errors import InputError

MAX_RANKED_SETS = 1000


def check(scenario: Scenario) -> None:
    size, choices, num_bs = scenario.serving_bs, scenario.num_choices, scenario.num_bs
    candidates = {"all": num_bs, "three_cell": 3 * num_bs // 7, "nearest": scenario.cluster_size}
    try:
        checked_serving_bs(size, scenario.objective, scenario.num_users, num_bs, scenario.num_antennas)
        require_searchable(scenario.num_users, candidates[scenario.clustering], size, scenario.num_antennas)
    except InputError as error:
        raise SettingError(error, "serving_bs", "objective", "num_bs") from None
    if scenario.observation == "ranked":
        fields = "num_choices", "serving_bs", "observation"
        require(choices >= size, f"num_choices must be at least serving_bs = {size}; got {choices}.", *fields)
        require(
            (count := math.comb(choices, size)) <= MAX_RANKED_SETS,
            f"num_choices = {choices} and serving_bs = {size} give each user {count:,} sets to rank; "
            f"the limit is {MAX_RANKED_SETS:,}. Lower num_choices.",
            *fields,
        )
