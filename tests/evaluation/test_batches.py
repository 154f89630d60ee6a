"""Batched policies, and resuming: neither changes a digit."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from baselines.association.greedy import Channel
from dps_env import InputError, evaluate, make_policy
from dps_env.evaluation import schedule

RELEASED = Path(__file__).parents[1] / "released" / "files"
SHORT = {"episodes": 5, "num_frames": 6}


class Second:
    """Each user's second choice, for an episode of an odd seed, and else the oracle's."""

    observation = "ranked"

    def reset(self, env):
        self.env, self.is_odd = env, env.get_wrapper_attr("episode_seed") % 2

    def __call__(self, observation):
        return np.where(self.is_odd, 1, self.env.unwrapped.oracle_action())


class BatchedSecond(Second):
    batched = True

    def reset(self, envs):
        self.envs, self.is_odd = envs, np.c_[list(envs.unwrapped.episode_seeds)] % 2

    def __call__(self, observations):
        assert observations in self.envs.observation_space
        return np.where(self.is_odd, 1, self.envs.unwrapped.oracle_action())


@pytest.mark.parametrize("size", [1, 2, 25])
def test_a_batch_of_any_size_equals_single_episodes(monkeypatch, size):
    monkeypatch.setattr(schedule, "MAX_BATCH", size)
    policies = {"single": Second, "batched": BatchedSecond, "wrapped": BatchedSecond}
    result = evaluate(
        policies, "DPS-Handover-v0", wrappers={"wrapped": lambda env: env}, keep_frames=True, **SHORT
    )
    for name in ("batched", "wrapped"):
        np.testing.assert_equal(vars(result.policies[name]), vars(result.policies["single"]))


@pytest.mark.parametrize("env", ["DPS-Handover-v0", "DPS-Reports-v0"])
def test_the_built_in_policies_play_a_batch_as_they_play_alone(monkeypatch, env):
    together = evaluate(None, env, **SHORT).to_dict()
    monkeypatch.setattr("dps_env.evaluation.players.is_batched", lambda policy: False)
    assert evaluate(None, env, **SHORT).to_dict() == together


def test_a_subclass_does_not_inherit_batching_for_methods_of_its_own():
    class Parent(Channel):
        batched = True

    class Child(Parent):
        def __call__(self, observation):
            return observation["gain_db"].argmax(axis=1)

    result = evaluate([Child, "channel"], **SHORT)
    assert result.mean("Child") == result.mean("channel")


def test_a_longer_run_keeps_the_episodes_of_a_shorter_one(tmp_path):
    policies, counts = ["random", Second, BatchedSecond], []
    evaluate(policies, episodes=2, num_frames=6, out=tmp_path)
    longer = evaluate(policies, out=tmp_path, progress=lambda finished, _: counts.append(finished), **SHORT)
    assert counts[0] == 2
    assert longer.to_dict() == evaluate(policies, **SHORT).to_dict()


def spoil(folder):
    """Mark the stored episodes, so that one which is played again shows. Their rewards stay."""
    for path in folder.glob("tasks/*.npz"):
        with np.load(path) as file:
            arrays = dict(file)
        for key in filter(lambda key: key.endswith("means"), arrays):
            arrays[key][1:] += 100
        np.savez(path, **arrays)


def test_only_a_policy_of_a_new_revision_plays_again(tmp_path, monkeypatch):
    first = evaluate(["channel", "random"], out=tmp_path, **SHORT)
    spoil(tmp_path)
    monkeypatch.setattr(Channel, "revision", "new", raising=False)
    second = evaluate(["channel", "random"], out=tmp_path, **SHORT)
    assert second.mean("channel") == first.mean("channel")
    assert second.mean("random").mean == pytest.approx(first.mean("random").mean + 100)


@pytest.fixture
def resume_released(tmp_path, monkeypatch):
    shutil.copytree(RELEASED / "bench-v1", tmp_path / "run")
    shutil.copy(RELEASED / "weights-v1.npz", tmp_path)
    monkeypatch.chdir(tmp_path)
    policies = json.loads(Path("run/run.json").read_text())["configuration"]["policies"]
    return lambda **settings: evaluate(policies, "DPS-Handover-v0", 4, out="run", num_frames=5, **settings)


def test_released_episodes_are_kept_and_their_missing_metrics_are_no_numbers(resume_released):
    spoil(Path("run"))
    for _ in range(2):
        result = resume_released()
        for name in result.policies:
            assert (result.per_episode(name, "regret_db") >= 100).tolist() == [True, True, False, False]
        assert np.isnan(result.per_episode("channel", "ping_pongs")).tolist() == [True, True, False, False]
        assert result.to_dict()["policies"]["channel"]["ping_pongs"] is None
        assert "did not measure ping_pongs" in str(result)


def test_a_released_folder_still_notices_other_weights_and_settings(resume_released):
    with pytest.raises(InputError, match=r"scenario\.traffic is"):
        resume_released(traffic="on_off")
    shutil.copy(RELEASED / "shipped-weights-v1.npz", "weights-v1.npz")
    result = resume_released()
    assert "weights-v1.npz') has changed" in result.notes[0]
    name = list(result.policies)[-1]
    assert result.mean(name, "loss_db") == evaluate(name, "DPS-Handover-v0", 4, num_frames=5).mean(
        name, "loss_db"
    )


def test_other_parameters_are_noticed_even_if_the_first_episode_is_the_same(tmp_path):
    evaluate(make_policy("hysteresis", margin_db=1), out=tmp_path, **SHORT)
    assert (
        "has changed" in evaluate(make_policy("hysteresis", margin_db=1.0001), out=tmp_path, **SHORT).notes[0]
    )


SIGN, CALLS = np.array([1.0]), []


def signed(observation):
    CALLS.append(None)
    return (SIGN * observation["gain_db"]).argmax(axis=1)


@pytest.fixture
def retrain(tmp_path, monkeypatch):
    """Fills a folder, and gives the function that changes what no digest sees."""
    evaluate([signed, "channel"], out=tmp_path, **SHORT)
    return lambda sign: monkeypatch.setitem(globals(), "SIGN", np.array([sign])) or CALLS.clear()


def test_an_unchanged_policy_plays_one_episode_again(retrain, tmp_path):
    retrain(2.0)
    assert not evaluate([signed, "channel"], out=tmp_path, **SHORT).notes
    assert len(CALLS) == SHORT["num_frames"]


@pytest.mark.parametrize("last_sign", [-1.0, 1.0])
def test_a_retrained_policy_plays_anew_across_an_interruption(retrain, tmp_path, last_sign):
    def interrupt(finished, total):
        if finished == 4:  # of ten summaries, channel has five
            raise KeyboardInterrupt

    retrain(-1.0)
    with pytest.raises(KeyboardInterrupt):
        evaluate([signed, "channel"], out=tmp_path, progress=interrupt, **SHORT)
    retrain(last_sign)
    resumed = evaluate([signed, "channel"], out=tmp_path, **SHORT)
    # One check and the two missing episodes; or two checks, and the four episodes after the checked one.
    assert len(CALLS) == SHORT["num_frames"] * (3 if last_sign < 0 else 6)
    assert resumed.to_dict()["policies"] == evaluate([signed, "channel"], **SHORT).to_dict()["policies"]


def test_a_shorter_run_in_between_leaves_no_old_episode_behind(retrain, tmp_path):
    retrain(-1.0)
    assert "has changed" in evaluate([signed, "channel"], episodes=2, num_frames=6, out=tmp_path).notes[0]
    assert evaluate([signed, "channel"], out=tmp_path, **SHORT).mean("signed") == evaluate(
        signed, **SHORT
    ).mean("signed")


def test_a_policy_that_does_not_repeat_itself_keeps_its_episodes(tmp_path):
    rng = np.random.default_rng(0)
    first, second = (evaluate(lambda _: rng.integers(7, size=10), out=tmp_path, **SHORT) for _ in range(2))
    assert first.mean("<lambda>") == second.mean("<lambda>")
    assert "does not repeat itself" in second.notes[0]
