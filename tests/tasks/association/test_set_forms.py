"""Serving sets in the workbench and in other libraries."""

import json
import re

import gymnasium as gym
import numpy as np
import pytest

from dps_env import evaluate, sweep

ID = "DPS-CellFree-v0"
SMALL = {"num_bs": 7, "num_users": 4, "num_frames": 3}
FEW_CANDIDATES = SMALL | {"clustering": "nearest", "cluster_size": 4}


def repeats_its_strongest(observation):
    return observation["gain_db"].argmax(axis=1).repeat(3)


def test_the_table_leads_with_the_rate_and_the_replay_keeps_it():
    result = evaluate({"one": repeats_its_strongest, "channel": "channel"}, ID, 2, jobs=1, **SMALL)
    assert re.search(r"policy +least rate bit/s/Hz .* over limit", repr(result))
    assert result.mean("one", "paired_efficiency").mean == pytest.approx(
        result.difference("one", "channel").mean
    )
    # A replay must not fill the empty places of a set with other BSs.
    page = json.loads(re.search(r'type="application/json">(.*?)</script>', result.replay("one", 1).html)[1])
    alone = evaluate("channel", ID, 2, serving_bs=1, **SMALL).per_episode("channel")[1]
    assert np.mean(page["replays"][0]["sides"][0]["cost"]) == pytest.approx(alone, abs=0.006)


def test_a_price_on_handovers_ranks_by_the_loss():
    task = evaluate("channel", ID, 1, handover_cost_db=0.5, **SMALL).task
    assert (next(iter(task.columns)), task.headline, task.more_is_better) == (
        "min_efficiency",
        "loss_db",
        False,
    )


def test_a_sweep_over_the_size_of_the_sets_rises_to_full_cooperation():
    result = sweep(None, ID, 2, vary="serving_bs=1,2,7", jobs=1, **SMALL)
    best, strongest = result.curve("oracle")[:, 0], result.curve("channel")[:, 0]
    assert (np.diff(best) > 0).all()
    assert (best[:2] > strongest[:2]).all()
    assert best[2] == pytest.approx(strongest[2])


@pytest.mark.parametrize("observation", ["flat", "ranked"])
def test_a_masked_model_of_one_agent_is_evaluated_as_it_plays(observation, tmp_path):
    contrib = pytest.importorskip("sb3_contrib")
    from dps_env.adapters.sb3 import DPSAgentVecEnv

    envs = DPSAgentVecEnv(ID, 1, observation=observation, **FEW_CANDIDATES)
    model = contrib.MaskablePPO("MlpPolicy", envs, n_steps=4, batch_size=16, n_epochs=1, seed=0).learn(16)
    model.save(tmp_path / "model.zip")
    envs.seed(0)
    rows, rates = envs.reset(), []
    for _ in range(3):
        masks = np.stack(envs.env_method("action_masks"))
        rows, _, _, infos = envs.step(model.predict(rows, action_masks=masks, deterministic=True)[0])
        assert (infos[0]["invalid_actions"], infos[0]["association"].shape) == (0, (3,))
        rates.append(infos[0]["min_efficiency"])
    result = evaluate({"model": str(tmp_path / "model.zip")}, ID, 1, jobs=1, **FEW_CANDIDATES)
    assert result.mean("model").mean == pytest.approx(np.mean(rates))


@pytest.mark.parametrize("nest_mask", [False, True])
def test_pettingzoo_agents_sample_sets_under_their_masks(nest_mask):
    pytest.importorskip("pettingzoo")
    from dps_env.adapters.pettingzoo import parallel_env

    env = parallel_env(ID, nest_mask=nest_mask, **FEW_CANDIDATES)
    seen, _ = env.reset(seed=0)
    actions = {agent: env.action_space(agent).sample(seen[agent]["action_mask"]) for agent in env.agents}
    for agent, info in env.step(actions)[4].items():
        assert set(info["association"]) - {-1} == set(actions[agent])
    assert set(env.step(env.oracle_action())[1].values()) == {0.0}


@pytest.mark.parametrize("observation", ["dict", "ranked"])
def test_datasets_hold_actions_that_replay(observation, tmp_path, monkeypatch):
    minari = pytest.importorskip("minari")
    from dps_env.adapters.collect import collect_dataset

    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    for name in ("team", "agents"):
        collect_dataset(
            f"{name}-v0", "greedy", ID, 1, per_agent=name == "agents", observation=observation, **SMALL
        )
    team, agents = minari.load_dataset("team-v0")[0], list(minari.load_dataset("agents-v0"))
    env = gym.make(ID, observation=observation, **SMALL)
    env.reset(seed=1_000_000)
    assert [env.step(action)[1] for action in team.actions] == team.rewards.tolist()
    assert (
        np.stack([each.actions for each in agents], axis=1).reshape(3, -1).tolist() == team.actions.tolist()
    )
    assert agents[2].infos["association"].tolist() == team.infos["association"][:, 2].tolist()
