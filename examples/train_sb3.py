"""Train an unmodified Stable-Baselines3 agent, and save a model that `dps bench` plays.

pip install ".[sb3]"
python examples/train_sb3.py
dps bench --policy model.zip --policy load_aware --policy channel
"""

import argparse
import time
from pathlib import Path

import torch
from stable_baselines3 import DQN, PPO, SAC, TD3
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.vec_env import VecNormalize

from baselines.rate.learned import FORMAT, FORMAT_VERSION
from dps_env import FIRST_TRAINING_SEED, scripting, set_num_threads
from dps_env.adapters.sb3 import DPSAgentVecEnv, DPSVecEnv
from dps_env.scenario import PRESETS, load_scenario

SEEDS_PER_RUN = 32


def falling_rate(share_left: float) -> float:
    return 2e-3 * share_left


def make_envs(env_id: str, algorithm: str, changes: dict) -> tuple:
    """The environments, the discount and PPO's own settings.

    Short episodes show the agent many more drops of the users. Only a price on switching carries an action's
    effect past its own frame.
    """
    scenario = load_scenario(env_id)
    ppo = {"n_steps": 32, "batch_size": 1024, "n_epochs": 4}
    if scenario.task == "rate":
        # Each agent has a reward of its own, so the oracle need not run.
        form, gamma = {"num_choices": 4, "num_frames": 120}, 0.965
        if algorithm in ("sac", "td3"):
            form, gamma = {"action": "offsets", "num_frames": 40}, 0.9
        envs = DPSAgentVecEnv(env_id, 4, **{"reward": "raw"} | form | changes)
        return envs, gamma, {"n_steps": 39, "batch_size": 2184, "n_epochs": 3, "gae_lambda": 0.8}
    if scenario.task == "sleep":
        form = {"observation": "rows", "action": "discrete" if algorithm == "dqn" else None}
        return DPSVecEnv(env_id, 32, **{"num_frames": 64, "reward": "power"} | form | changes), 0.8, ppo
    num_frames, gamma = (32, 0.7) if scenario.handover_cost_db else (8, 0.0)
    return DPSAgentVecEnv(env_id, 32, **{"num_frames": num_frames} | changes), gamma, ppo


def save_layers(model: PPO, path: Path) -> None:
    """The policy's perceptron, as the rate task's `learned` reads it."""
    layers = [*model.policy.mlp_extractor.policy_net[::2], model.policy.action_net]
    arrays = {f"{n}.matrix": layer.weight.detach().numpy() for n, layer in enumerate(layers)}
    arrays |= {f"{n}.bias": layer.bias.detach().numpy() for n, layer in enumerate(layers)}
    scripting.write_weights(path, FORMAT, FORMAT_VERSION, arrays, {"steps": model.num_timesteps})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--env", default="DPS-v0", choices=PRESETS, metavar="ID")
    parser.add_argument("--set", action="append", metavar="KEY=VALUE", help="change a setting")
    parser.add_argument("--algorithm", default="ppo", choices=["ppo", "dqn", "sac", "td3"])
    parser.add_argument("--steps", type=int, default=1_000_000, help="each agent's action counts as a step")
    parser.add_argument("--gamma", type=float, help="the discount, in place of the one that suits the id")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, default=Path("model.zip"))
    parser.add_argument(
        "--weights", type=Path, help="in the rate task, also save PPO's network for `learned`"
    )
    options = parser.parse_args()
    is_rate, is_continuous = load_scenario(options.env).task == "rate", options.algorithm in ("sac", "td3")
    if (is_continuous and not is_rate) or (options.weights and not (is_rate and options.algorithm == "ppo")):
        parser.error("sac, td3 and --weights are for the rate task, and --weights needs ppo.")
    # The networks are so small that more threads only wait for each other.
    torch.set_num_threads(1)
    set_num_threads(1)

    envs, gamma, ppo = make_envs(
        options.env, options.algorithm, scripting.scenario_keywords(None, options.set)
    )
    gamma = gamma if options.gamma is None else options.gamma
    envs = VecNormalize(envs, norm_obs=False, gamma=gamma)  # scales the rewards only

    # SB3 starts sub-environment i on the episode of seed + i.
    shared = {"gamma": gamma, "seed": 2 * FIRST_TRAINING_SEED + options.seed * SEEDS_PER_RUN, "device": "cpu"}
    if options.algorithm == "ppo":
        model = PPO("MlpPolicy", envs, falling_rate, **ppo, **shared)
    elif options.algorithm == "dqn":
        # SB3 explores in all slots at once, which blames each user for the whole team's random moves. So
        # exploration ends early, and the changing network supplies the variety.
        exploring = {"exploration_final_eps": 0.0, "buffer_size": 100_000}
        model = DQN("MlpPolicy", envs, falling_rate, batch_size=1024, train_freq=1, **exploring, **shared)
    else:
        shared |= {"batch_size": 512, "buffer_size": 200_000, "policy_kwargs": {"net_arch": [64, 64]}}
        if options.algorithm == "sac":
            model = SAC("MlpPolicy", envs, falling_rate, target_entropy=-1.5, **shared)
        else:
            model = TD3(
                "MlpPolicy", envs, falling_rate, action_noise=NormalActionNoise([0], [0.07]), **shared
            )
    start_s = time.process_time()
    model.learn(options.steps).save(options.out)
    if options.weights:
        save_layers(model, options.weights)
    print(f"Saved after {time.process_time() - start_s:.0f} CPU seconds.")
    print(f"Compare it: dps bench --env {options.env} --policy {options.out}")


if __name__ == "__main__":
    scripting.friendly_errors(main)()
