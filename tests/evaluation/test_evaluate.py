import csv
import doctest
import importlib
import json
import runpy
import threading
from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from dps_env import InputError, evaluate, make_policy
from dps_env.evaluation import summary
from dps_env.results.records import SCORE_EDGES
from dps_env.utils.digests import object_digest

SHORT = {"episodes": 3, "num_frames": 6}
EXAMPLES = Path(__file__).parents[2] / "examples"


def strongest(observation):
    return observation["gain_db"].argmax(axis=1)


class Counting:
    """Has state, and no reset."""

    def __init__(self, calls=0):
        self.calls = calls

    def __call__(self, observation):
        self.calls += 1
        return np.full(10, self.calls % 7)


def test_means_equal_those_of_a_plain_gymnasium_loop(monkeypatch):
    monkeypatch.setattr(summary, "_FRAMES_AT_ONCE", 4)
    result = evaluate(["random", strongest], "DPS-Handover-v0", seed=5, **SHORT)
    env, regrets = gym.make("DPS-Handover-v0", num_frames=6), []
    for index in range(3):
        observation, _ = env.reset(seed=5 + index)
        infos = []
        for _ in range(6):
            observation, reward, _, _, info = env.step(strongest(observation))
            infos.append(info | {"reward": reward, "feasible_rate": info["feasible"]})
            regrets.append(info["regret_db"])
            infos[-1]["oracle_feasible_rate"] = info["oracle_feasible"]
            infos[-1]["loss_db"] = info["regret_db"] + 0.5 * info["handovers"]
        for metric in result.task.measured.keys() - {"ping_pongs"}:
            expected = np.mean([info[metric] for info in infos])
            assert result.per_episode("strongest", metric)[index] == pytest.approx(expected)
    at_or_below = np.cumsum(result.policies["strongest"].score_counts)[:-1]
    np.testing.assert_array_equal(at_or_below, (np.c_[regrets] <= SCORE_EDGES).sum(axis=0))


def test_the_default_metric_says_when_it_leaves_out_the_price_of_handovers():
    result = evaluate(["channel", "oracle"], "DPS-Handover-v0", **SHORT)
    assert result.difference("channel", "oracle", "loss_db") == result.difference(
        "oracle", "channel", "reward"
    )
    with pytest.warns(UserWarning, match="ranked by loss_db"):
        assert result.mean("oracle") == result.mean("oracle", "regret_db")


def test_a_users_policy_on_a_whole_file_gets_a_note(tmp_path):
    np.save(tmp_path / "h.npy", np.random.default_rng(0).normal(size=(20, 4, 3, 2)) * (1 + 1j))

    def is_noted(policy, **part):
        axes = "frame,user,bs,antenna"
        result = evaluate(policy, channels=tmp_path / "h.npy", channels_axes=axes, **SHORT, **part)
        return "its own channels_range" in str(result)

    assert is_noted(strongest)
    assert not is_noted("channel")
    assert not is_noted(strongest, channels_range=[10, 20])


def test_no_state_passes_between_episodes_or_policies():
    shared = Counting()
    together = evaluate([shared, shared, Counting, "random", "hysteresis"], **SHORT)
    alone = evaluate([Counting(), "hysteresis", "random"], episodes=1, seed=2, num_frames=6)
    assert shared.calls == 0
    for name in together.policies:
        assert together.per_episode(name)[2] == alone.per_episode(name.split(" #")[0])[0]


def test_state_that_cannot_be_copied_is_warned_of():
    with pytest.warns(UserWarning, match="carries over"):
        evaluate(partial(lambda lock, observation: strongest(observation), threading.Lock()), **SHORT)


def test_one_run_holds_flat_and_dict_policies():
    seen = []

    def flat(observation):
        seen.append(observation)
        return np.zeros(10, dtype=int)

    settings = {"observation": "flat", "observe": ["serving", "gain_db"], "num_frames": 2}
    assert list(evaluate([flat, "location"], episodes=1, **settings).policies) == ["flat", "location"]
    env = gym.make("DPS-v0", **settings)
    np.testing.assert_array_equal(seen, [env.reset(seed=0)[0], env.step(np.zeros(10, dtype=int))[0]])


def test_json_is_strict_with_one_episode_and_without_an_oracle():
    document = evaluate(["channel", "oracle"], episodes=1, num_frames=4, reward="power").to_dict()
    channel = json.loads(json.dumps(document, allow_nan=False))["policies"]["channel"]
    assert channel["regret_db"] is channel["intervals"]["reward"] is None
    assert channel["reward"] == -channel["cost_db"]
    assert document["policies"]["oracle"]["privileged"] > channel["privileged"]


def test_an_open_oracle_gap_is_flagged():
    with pytest.warns(RuntimeWarning):
        result = evaluate("channel", "DPS-Margin-v0", node_limit=1, **SHORT)
    assert result.policies["channel"].oracle_gap_db > 0.01
    assert "Raise node_limit" in str(result)
    assert not evaluate("channel", "DPS-Margin-v0", **SHORT).notes


def test_saved_files_keep_a_name_as_text(tmp_path):
    name = r"=[b]$\x|$"
    result = evaluate({name: strongest, "oracle": "oracle"}, out=tmp_path, **SHORT)
    with open(tmp_path / "episodes.csv", newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["policy"] == "'" + name]
    assert [float(row["regret_db"]) for row in rows] == result.per_episode(name).tolist()
    assert json.loads((tmp_path / "summary.json").read_text()) == result.to_dict()
    assert (tmp_path / "regret_cdf.png").read_bytes().startswith(b"\x89PNG")
    assert name in str(result)
    assert r"| =\[b]\$\\x\|\$ " in result.to_markdown()


def test_an_edited_policy_file_is_played_as_it_is_now_and_not_resumed(tmp_path):
    file = tmp_path / "mine (1).py"
    file.write_text("def act(observation, station): return [station] * 10")
    name = f"{file}:act(station=1)"
    before = evaluate(name, out=tmp_path / "run", **SHORT).mean(name)
    file.write_text("def act(observation, station): return observation['gain_db'].argmax(1)")
    assert evaluate(name, **SHORT).mean(name) == evaluate("channel", **SHORT).mean("channel") != before
    assert evaluate(name, out=tmp_path / "run", **SHORT).mean(name) == evaluate(name, **SHORT).mean(name)


def test_a_digest_follows_code_and_values():
    def variants():
        held = [Counting(np.zeros(5000)), Counting(np.eye(1, 5000, 2500)[0])]
        return [*held, Counting(1), Counting(2), partial(strongest, a=1), strongest, lambda observation: 1]

    digests = list(map(object_digest, variants()))
    assert len(set(digests)) == len(digests)
    assert digests == list(map(object_digest, variants()))


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (
            "import numpy\ndef act(o):\n    return numpy.stack([])",
            r"frame 0\): .*mine.py, line 3: ValueError",
        ),
        ("def act(o):\n    raise SystemExit", "mine.py, line 2: SystemExit"),
        ("class act:\n    def __init__(self): 1 / 0", "mine.py, line 2: ZeroDivisionError"),
        ("def act(o): pass\nact.reset = lambda env: env.nothing", "reset .*mine.py, line 2: AttributeError"),
        ("def act(o): return [0]", r"could not step .* must have shape \(10,\)"),
        ("class act: pass", "needs a method __call__"),
        ("act = 3", "cannot be called"),
    ],
)
def test_a_fault_in_a_policy_is_located(tmp_path, source, message):
    (tmp_path / "mine.py").write_text(source)
    with pytest.raises(InputError, match=message):
        evaluate(f"{tmp_path}/mine.py:act", **SHORT)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"policies": "chanel"}, "Did you mean 'channel'"),
        ({"policies": "hysteresis(margin=1)"}, "Did you mean 'margin_db'"),
        ({"policies": "hysteresis(3)"}, "key=value"),
        ({"policies": "hysteresis(margin_db=-1)"}, "margin_db must be"),
        ({"policies": "load_aware(max_users=0)"}, "max_users must be"),
        ({"policies": "channel(a=1)"}, "takes no parameters"),
        ({"policies": "mine.py"}, "inside the file"),
        ({"policies": "missing.zip"}, "no model file"),
        ({"policies": []}, "empty"),
        ({"policies": [3]}, "a name or a callable"),
        ({"episodes": 0}, "episodes"),
        ({"episodes": 10**9}, "episodes"),
        ({"seed": -1}, "seed"),
        ({"env": "DPS-v1"}, "Did you mean 'DPS-v0'"),
        ({"num_user": 3}, "Did you mean 'num_users'"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        evaluate(**arguments)


def test_keywords_override_the_parameters_in_a_name():
    policy = make_policy(f"{EXAMPLES}/own_policy.py:Smoothed(memory=0.1)", memory=0.3)
    assert policy.memory == 0.3


def test_the_docstring_example():
    outcome = doctest.testmod(importlib.import_module("dps_env.evaluation.evaluate"))
    assert outcome.attempted > outcome.failed == 0


@pytest.mark.parametrize(
    ("script", "text"), [("quickstart", "over 200 frames"), ("own_policy", "Smoothing gains")]
)
def test_the_examples_run(script, text, capsys):
    runpy.run_path(str(EXAMPLES / f"{script}.py"), run_name="__main__")
    assert text in capsys.readouterr().out
