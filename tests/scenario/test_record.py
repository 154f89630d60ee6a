import copy
import json
import pickle
import re
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dps_env.scenario import OBSERVATION_KEYS, PRESETS, Scenario, load_scenario
from dps_env.utils.errors import InputError

PAGES = [
    Path(__file__).parents[2] / "docs" / f"{name}.md"
    for name in ("scenarios", "environment", "file-formats", "association", "rate", "cell-free", "sleep")
]
DOCS = "\n".join(page.read_text(encoding="utf-8") for page in PAGES)


@pytest.mark.parametrize("preset", PRESETS)
def test_a_preset_survives_json_pickle_and_copy(preset):
    scenario = load_scenario(preset)
    plain = scenario.to_dict()
    assert json.loads(json.dumps(plain)) == plain
    assert json.loads(json.dumps(PRESETS[preset])) == PRESETS[preset]
    for twin in (Scenario(**plain), pickle.loads(pickle.dumps(scenario)), copy.deepcopy(scenario)):
        assert twin == scenario
        assert hash(twin) == hash(scenario)


def test_numpy_values_and_sequences_become_plain():
    scenario = Scenario(
        num_users=np.int32(3),
        num_frames=1e9,
        frame_s=np.array(0.5),
        noise_w=np.array([1, 2, 4], dtype=np.float32),
        weights=range(1, 8),
        speed_mps=np.array([[1, 2], [3, 4], [5, 6]]),
        fading=np.str_("jakes"),
        observe=np.array(["serving"]),
    )
    plain = json.loads(json.dumps(scenario.to_dict()))
    assert (plain["num_users"], plain["noise_w"], plain["speed_mps"][2]) == (3, [1, 2, 4], [5, 6])
    assert type(scenario.num_frames) is int
    assert type(scenario.weights[0]) is float


def test_it_is_frozen_and_shares_no_list():
    targets = [1.0] * 10
    scenario = Scenario(sinr_target_db=targets)
    targets[0] = 5.0
    with pytest.raises(InputError, match="frozen"):
        scenario.num_bs = 3
    assert scenario.sinr_target_db[0] == 1
    assert scenario.replace(num_bs=3).num_bs == 3
    with pytest.raises(InputError, match="num_users"):
        scenario.replace(num_users=3)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        ({"num_user": 3}, "Unknown setting 'num_user'. Did you mean 'num_users'?"),
        ({"fading": "jake"}, "Unknown fading 'jake'. Did you mean 'jakes'?"),
        ({"objective": "sumpower"}, "Did you mean 'sum_power'?"),
        ({"observe": ["gain"]}, "Unknown observe 'gain'. Did you mean 'gain_db'?"),
        ({"noise_w": "termal"}, "Did you mean 'thermal'?"),
        ({"noise_w": "0.1"}, "without quotes"),
        ({"observe": "gain_db"}, "observe must be a list"),
        ({"observe": []}, "observe must list one key or more"),
        ({"observe": ["serving", "serving"]}, "each once"),
        ({"num_users": True}, "num_users must be a valid integer; got True"),
        ({"frame_s": np.True_}, "frame_s must be a valid number"),
        ({"weights": [True] * 7}, "weights[0] must be a valid number"),
        ({"num_users": 2.5}, "num_users must be a valid integer"),
        ({"num_users": "3"}, "num_users must be a valid integer"),
        ({"num_frames": float("inf")}, "num_frames must be"),
        ({"noise_w": 0}, "noise_w must be greater than or equal to 1e-30; got 0"),
        ({"noise_w": [1.0] * 9 + [-1.0]}, "noise_w[9] must be greater"),
        ({"max_power_w": float("nan")}, "max_power_w must be a finite number"),
        ({"sinr_target_db": 101}, "sinr_target_db must be less than or equal to 100"),
        ({"weights": [1, 2]}, "weights must be a number or a list of num_bs = 7; got 2 values"),
        ({"speed_mps": [3, 1]}, "two values are a range"),
        ({"speed_mps": [1, 2, 3]}, "each of num_users = 10"),
        ({"speed_mps": []}, "each of num_users = 10"),
        ({"speed_mps": [[1]] * 10}, "each of num_users = 10"),
        ({"frame_s": 1e5}, "speed_mps x frame_s"),
        ({"layout": "two_cell"}, "needs num_bs = 2"),
        ({"layout": "hetnet", "num_macros": 8}, "exceeds num_bs"),
        ({"clustering": "three_cell", "num_bs": 19}, "needs layout='hexagonal' and num_bs = 7"),
        ({"clustering": "nearest", "num_bs": 2}, "cluster_size = 3 exceeds num_bs = 2"),
        ({"shadowing_db": "standard"}, "needs path_loss='uma' or 'umi'"),
        ({"path_loss": "uma", "carrier_hz": 1e8}, "carrier_hz from"),
        ({"indoor_share": 0.5}, "indoor_share needs path_loss"),
    ],
)
def test_a_mistake_is_named(mistake, message):
    with pytest.raises(InputError, match=re.escape(message)):
        Scenario(**mistake)


@pytest.mark.parametrize(
    "sizes",
    [
        {"num_users": 4097},
        {"num_bs": 10**9},
        {"num_antennas": 257},
        {"num_users": 4096, "num_bs": 1024, "num_antennas": 256},
        {"csi_delay": 10_000, "num_users": 1000},
        {"num_sinusoids": 1024, "fading": "jakes", "num_users": 4000},
        {"noise_w": np.broadcast_to(1.0, 10**9)},
        {"speed_mps": np.broadcast_to(1.0, (4000, 10**6))},
        {"weights": range(10**30)},
    ],
)
def test_a_size_past_its_limit_is_refused_before_allocating(sizes):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=next(iter(sizes))):
            Scenario(**sizes)
        assert tracemalloc.get_traced_memory()[1] < 2**20
    finally:
        tracemalloc.stop()


def test_a_city_is_within_the_limits():
    assert Scenario(num_users=1000, num_bs=127, num_antennas=64, csi_delay=2).num_users == 1000


ANYTHING = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.complex_numbers() | st.text(max_size=4),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=2), inner, max_size=1),
    max_leaves=5,
)


@settings(max_examples=250)
@given(st.sampled_from(list(Scenario.model_fields)), ANYTHING)
def test_any_value_round_trips_or_is_refused_by_name(field, value):
    try:
        scenario = Scenario(**{field: value})
    except InputError as error:
        refusal = str(pickle.loads(pickle.dumps(error)))
    else:
        assert Scenario(**json.loads(json.dumps(scenario.to_dict(), allow_nan=False))) == scenario
        return
    assert field in refusal


def test_a_setting_that_nothing_reads_warns():
    with pytest.warns(UserWarning, match="bandwidth_hz has no effect without noise_w='thermal'"):
        load_scenario(bandwidth_hz=5e6)


@pytest.mark.filterwarnings("error")
def test_settings_that_are_read_do_not_warn():
    assert load_scenario("DPS-Urban-v0", bandwidth_hz=5e6).bandwidth_hz == 5e6
    assert load_scenario(**Scenario().to_dict()) == Scenario()


def test_importing_loads_no_heavy_package():
    code = "import sys, dps_env.scenario; print({'numba', 'scipy', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_the_docs_list_every_field_with_its_default():
    rows = re.findall(r"^\| `([a-z_]+)` \| `([^`]+)` \|", DOCS, flags=re.MULTILINE)
    documented = {name: json.loads(default.replace("None", "null")) for name, default in rows}
    assert documented == Scenario().to_dict()
    assert all(f"\n| `{key}` | (" in DOCS for key in OBSERVATION_KEYS)


def test_the_readme_says_what_every_preset_is_for():
    readme = (Path(__file__).parents[2] / "README.md").read_text("utf-8")
    assert set(re.findall(r"`(DPS-[\w-]+)`", readme)) == set(PRESETS)
