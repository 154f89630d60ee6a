"""A model scores in `evaluate` what it scores in the loop that it was trained in."""

import zipfile

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.wrappers import FlattenObservation, FrameStackObservation

from dps_env import InputError, evaluate

sb3 = pytest.importorskip("stable_baselines3")
contrib = pytest.importorskip("sb3_contrib")

from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize  # noqa: E402

from dps_env.adapters.sb3 import DPSEvalCallback, DPSUserVecEnv, DPSVecEnv  # noqa: E402

FRAMES = 6
ALGORITHMS = {
    "PPO": (sb3.PPO, {"n_steps": 8, "batch_size": 8, "n_epochs": 1}),
    "MaskablePPO": (contrib.MaskablePPO, {"n_steps": 8, "batch_size": 8, "n_epochs": 1}),
    "DQN": (sb3.DQN, {"buffer_size": 1000}),
}


def untrained(envs, path, algorithm="PPO", steps=0):
    kind, options = ALGORITHMS[algorithm]
    network = "MultiInputPolicy" if isinstance(envs.observation_space, gym.spaces.Dict) else "MlpPolicy"
    model = kind(network, envs, seed=0, device="cpu", **options)
    (model.learn(steps) if steps else model).save(path)
    return model


def own_reward(model, envs):
    envs.seed(0)
    observations, rewards = envs.reset(), []
    for _ in range(FRAMES):
        is_masked = isinstance(model, contrib.MaskablePPO)
        masks = {"action_masks": np.stack(envs.env_method("action_masks"))} if is_masked else {}
        observations, reward, *_ = envs.step(model.predict(observations, deterministic=True, **masks)[0])
        rewards.append(reward[0])
    return pytest.approx(np.mean(rewards), rel=1e-5)


def rewards(policies, env, **keywords):
    result = evaluate(policies, env, 1, num_frames=FRAMES, references=False, **keywords)
    return [result.mean(name, "reward").mean for name in result.policies]


@pytest.mark.parametrize(
    ("env", "algorithm", "form"),
    [
        *(
            ("DPS-Clustered-v0", algorithm, form)
            for algorithm in ("PPO", "MaskablePPO")
            for form in (
                {"observation": "flat"},
                {"observe": ["gain_db", "serving"]},
                {"observation": "ranked"},
            )
        ),
        # Its arrays have the shapes of the flat form's.
        ("DPS-v0", "PPO", {"observation": "ranked", "num_choices": 7}),
        ("DPS-Sleep-v0", "PPO", {}),
        ("DPS-Sleep-v0", "PPO", {"observation": "flat"}),
        ("DPS-Sleep-v0", "MaskablePPO", {"observation": "rows"}),
        ("DPS-Sleep-v0", "DQN", {"observation": "rows", "action": "discrete"}),
        ("DPS-Sleep-v0", "MaskablePPO", {"observation": "flat", "action": "discrete"}),
    ],
    ids=str,
)
def test_a_model_plays_in_its_own_form(tmp_path, env, algorithm, form):
    envs = DPSVecEnv(env, num_frames=FRAMES, **form)
    model = untrained(envs, tmp_path / "model.zip", algorithm)
    assert rewards([tmp_path / "model.zip", model], env) == [own_reward(model, envs)] * 2
    with pytest.raises(InputError, match=r"was trained on|task="):
        evaluate(tmp_path / "model.zip", "DPS-TwoCell-v0")


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_model_of_one_user_plays_any_network(tmp_path, algorithm):
    model = untrained(DPSUserVecEnv("DPS-v0", num_choices=4), tmp_path / "model.zip", algorithm)
    for env, size in [("DPS-TwoCell-v0", {}), ("DPS-Reports-v0", {"num_bs": 19, "num_users": 27})]:
        envs = DPSUserVecEnv(env, num_choices=4, num_frames=FRAMES, **size)
        assert rewards(tmp_path / "model.zip", env, **size) == [own_reward(model, envs)]


def wrapped(wrap):
    return DummyVecEnv([lambda: wrap(gym.make("DPS-v0", num_frames=FRAMES))])


def test_flatten_observation_is_told_from_the_flat_form(tmp_path):
    envs = wrapped(FlattenObservation)
    assert envs.observation_space.shape == gym.make("DPS-v0", observation="flat").observation_space.shape
    model = untrained(envs, tmp_path / "model.zip")
    for settings in ({}, {"observation": "flat"}):
        assert rewards(tmp_path / "model.zip", "DPS-v0", **settings) == [own_reward(model, envs)]


def test_a_space_of_the_right_shape_and_other_bounds_is_refused(tmp_path):
    space = gym.spaces.Box(-1, 1, gym.make("DPS-v0", observation="flat").observation_space.shape)

    def squashed(env):
        return gym.wrappers.TransformObservation(FlattenObservation(env), np.tanh, space)

    model = untrained(envs := wrapped(squashed), tmp_path / "model.zip")
    with pytest.raises(InputError, match="match no form"):
        evaluate(tmp_path / "model.zip")
    assert rewards(tmp_path / "model.zip", "DPS-v0", wrappers=squashed) == [own_reward(model, envs)]


def test_a_model_names_its_own_wrappers(tmp_path):
    envs = wrapped(lambda env: FrameStackObservation(FlattenObservation(env), 2))
    model = untrained(envs, tmp_path / "model.zip")
    names = [
        "gymnasium.wrappers:FlattenObservation",
        "gymnasium.wrappers:FrameStackObservation(stack_size=2)",
    ]
    assert rewards(f"{tmp_path}/model.zip(wrappers={names})", "DPS-v0") == [own_reward(model, envs)]


@pytest.mark.parametrize("stacks_first", [False, True])
@pytest.mark.parametrize(("kind", "form"), [(DPSVecEnv, "flat"), (DPSUserVecEnv, "ranked")])
def test_statistics_and_frame_stacks_are_applied(tmp_path, kind, form, stacks_first):
    envs = kind("DPS-v0", observation=form, num_frames=FRAMES)
    envs = VecFrameStack(envs, 3) if stacks_first else envs
    envs = normalizer = VecNormalize(envs, norm_reward=False)
    envs = envs if stacks_first else VecFrameStack(envs, 3)
    model = untrained(envs, tmp_path / "model.zip", steps=8)
    normalizer.save(tmp_path / "statistics.pkl")
    normalizer.training = False
    name = f"{tmp_path}/model.zip(frame_stack=3, vec_normalize='{tmp_path}/statistics.pkl')"
    assert rewards([name, model], "DPS-v0") == [own_reward(model, envs)] * 2
    with pytest.warns(UserWarning, match="VecNormalize"):
        rewards(f"{tmp_path}/model.zip(frame_stack=3)", "DPS-v0")


def normalised(env):
    env = gym.wrappers.NormalizeObservation(FlattenObservation(env))
    env.update_running_mean = False
    return env


@pytest.mark.parametrize("form", ["dict", "flat"])
def test_a_model_carries_its_form_and_an_older_one_needs_the_setting(tmp_path, form):
    envs = DummyVecEnv([lambda: normalised(gym.make("DPS-v0", num_frames=FRAMES, observation=form))])
    model = untrained(envs, tmp_path / "model.zip")
    expected = [own_reward(model, envs)]
    assert rewards(tmp_path / "model.zip", "DPS-v0", wrappers=normalised) == expected
    del model.action_space.dps_form
    with pytest.raises(InputError, match=r"fit the forms 'dict' and 'flat'.*observation="):
        rewards(model, "DPS-v0", wrappers=normalised)
    assert rewards(model, "DPS-v0", wrappers=normalised, observation=form) == expected


def test_a_flat_model_carries_its_keys(tmp_path):
    envs = DPSVecEnv("DPS-v0", observation="flat", observe=["mean_gain_db"], num_frames=FRAMES)
    model = untrained(envs, tmp_path / "model.zip")
    assert rewards(tmp_path / "model.zip", "DPS-v0", observe=["gain_db"]) == [own_reward(model, envs)]


SLEEP = {"env_id": "DPS-Sleep-v0", "action": "discrete"}
GAINS = SLEEP | {"observation": "flat", "observe": ["mean_gain_db"]}
TWO_KEYS = SLEEP | {"observe": ["mean_gain_db", "awake"], "num_envs": 4}


@pytest.mark.filterwarnings("ignore:A model lacks")
@pytest.mark.parametrize(
    ("algorithm", "settings", "normalizing", "verdict"),
    [
        *(
            case
            for algorithm in ("PPO", "DQN")
            for case in [
                (algorithm, None, None, ""),
                (algorithm, None, {"norm_obs": False}, ""),
                (algorithm, None, {"clip_obs": 1.0}, "missing"),
                (algorithm, SLEEP | {"observation": "flat"}, {}, "missing"),
                (algorithm, TWO_KEYS, {"norm_obs_keys": ["mean_gain_db"]}, "missing"),
                (algorithm, TWO_KEYS, None, ""),
            ]
        ),
        ("DQN", GAINS, None, "unknown"),
        ("DQN", GAINS, {}, "unknown"),
    ],
    ids=str,
)
def test_missing_statistics_are_judged_on_evidence(tmp_path, algorithm, settings, normalizing, verdict):
    envs = DPSUserVecEnv("DPS-v0") if settings is None else DPSVecEnv(**settings)
    untrained(
        envs if normalizing is None else VecNormalize(envs, **normalizing), tmp_path / "m.zip", algorithm, 40
    )
    policies = {"m": tmp_path / "m.zip", "told": f"{tmp_path}/m.zip(vec_normalize=False)"}
    result = evaluate(policies, "DPS-Sleep-v0" if settings else "DPS-v0", 1, num_frames=1, references=False)
    assert [record.variant for record in result.policies.values()] == [
        "VecNormalize missing" * (verdict == "missing"),
        "",
    ]
    assert ["cannot be known" in note for note in result.notes if "VecNormalize" in note] == [
        verdict == "unknown"
    ] * bool(verdict)


def test_a_bare_network_plays_and_its_file_is_explained(tmp_path):
    model = untrained(envs := DPSUserVecEnv("DPS-v0", num_frames=FRAMES), tmp_path / "model.zip")
    assert rewards(model.policy, "DPS-v0") == [own_reward(model, envs)]
    model.policy.save(tmp_path / "network.zip")
    with pytest.raises(InputError, match=r"policy\.save.*model\.save"):
        evaluate(tmp_path / "network.zip")


def test_drawn_actions_follow_the_seed_and_leave_torch_alone(tmp_path):
    import torch

    untrained(DPSUserVecEnv("DPS-v0"), tmp_path / "model.zip")
    drawn = f"{tmp_path}/model.zip(deterministic=False)"
    most_likely = rewards(tmp_path / "model.zip", "DPS-v0")
    state = torch.get_rng_state()
    first, second = rewards([drawn, drawn], "DPS-v0")
    assert first == second != most_likely[0]
    assert torch.equal(state, torch.get_rng_state())


def test_the_callback_keeps_the_model_of_the_least_validation_loss(tmp_path):
    settings = {"episodes": 3, "num_frames": 4}
    callback = DPSEvalCallback("DPS-Handover-v0", 160, tmp_path / "best.zip", **settings)
    envs = VecNormalize(DPSUserVecEnv("DPS-Handover-v0", 2))
    sb3.PPO("MlpPolicy", envs, 0.05, n_steps=8, batch_size=160, seed=0).learn(800, callback)
    assert list(callback.scores) == [160, 320, 480, 640, 800]
    best = f"{tmp_path}/best.zip(vec_normalize='{tmp_path}/best.pkl')"
    loss = evaluate(best, "DPS-Handover-v0", seed=1_000_000, **settings).mean(best, "loss_db").mean
    assert loss <= min(callback.scores.values()) < max(callback.scores.values())


def test_counting_slots_as_episodes_is_warned_of(tmp_path):
    from stable_baselines3.common.evaluation import evaluate_policy

    model = untrained(envs := DPSUserVecEnv("DPS-v0", num_frames=2), tmp_path / "model.zip")
    with pytest.warns(UserWarning, match="DPSEvalCallback"):
        evaluate_policy(model, envs)


def test_other_files_are_refused(tmp_path):
    zipfile.ZipFile(tmp_path / "other.zip", "w").close()
    with pytest.raises(InputError, match="Cannot load"):
        evaluate(tmp_path / "other.zip")
    untrained(DPSUserVecEnv("DPS-v0"), tmp_path / "model.zip")
    for parameters, message in [("vec_normalize='no.pkl'", "no.pkl"), ("frame_stack=0", "frame_stack must")]:
        with pytest.raises(InputError, match=message):
            evaluate(f"{tmp_path}/model.zip({parameters})")
