"""The Gymnasium environment."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec
from numpy.typing import ArrayLike, NDArray

from dps_env.envs.changes import plain_spec, scenario_of, step_limit_of_make, with_step_limit
from dps_env.envs.form import Form
from dps_env.envs.scorer import draw_episode_seed, reset_needed
from dps_env.solver import Problem
from dps_env.world import World


class DPSEnv(Form, gym.Env[Any, Any]):
    """Pick a base station (BS) for each moving user; the network then beamforms at least power.

    That is the association task. Every other value of `task` has a page in docs/, with these headings.

    ## Action

    `MultiDiscrete([Q] * K)`: a BS for each user, applied to the current frame. A user given a BS that is not
    a candidate keeps its serving BS if that is one, and else gets its nearest candidate. A wrong shape, a
    fraction or an index out of range raises, and changes nothing.

    ## Observation

    A `Dict` of `gain_db`, `mean_gain_db`, `distance_m`, `serving` and `action_mask`, each (K, Q); `channel`
    (K, Q, 2M); and `speed_mps` (K,). `observe=[...]` keeps some keys, and `observation="flat"` joins them.
    `sensing="reports"` leaves only measurement reports. Under `observation="ranked"` each user has one row
    of features, and its action is a rank among its `num_choices` strongest candidates.

    ## Reward

    -(regret_db + handover_cost_db x handovers), where the regret is the distance in dB from the frame's exact
    optimum. `reward="power"` puts cost_db in place of the regret, and never runs the oracle.

    ## Start and end

    Users start on their nearest candidate, and the frames follow from the seed alone. An episode is truncated
    after `num_frames` steps, and never terminates. Reset options that name a setting apply from that episode
    on, as in `reset(options={"sinr_target_db": 5})`.

    ## Arguments

    `scenario`, a TOML file; any field of `Scenario`, which overrides it; and `render_mode`.

    >>> import gymnasium as gym, dps_env
    >>> env = gym.make("DPS-v0", num_users=6)
    >>> observation, _ = env.reset(seed=0)
    >>> _, reward, _, _, info = env.step(env.unwrapped.oracle_action())
    >>> reward, info["regret_db"]
    (0.0, 0.0)
    """

    metadata: dict[str, Any] = {"render_modes": ["rgb_array", "human"], "render_fps": 10}  # noqa: RUF012

    _spec: EnvSpec | None = None

    def __init__(
        self, preset: str = "DPS-v0", scenario: Any = None, render_mode: str | None = None, **settings: Any
    ) -> None:
        self.render_mode = render_mode
        self._build(World(scenario_of(preset, scenario, settings)), 1)
        self.action_space = self._scorer.view.actions.space
        self.observation_space = self._scorer.view.observation_space
        self.frame_index = 0
        self._rows = np.zeros(1, dtype=np.int64)

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        world = self._world_after(options)
        super().reset(seed=seed)
        if world is not None:
            self._build(world, 1)
        self._running, self.frame_index, self._rows[0] = False, 0, 0
        self._scorer.start([0], [draw_episode_seed(self.np_random) if seed is None else seed])
        self._running = True
        if self.render_mode == "human":
            self.render()
        return self._scorer.observe(0, 0), {}

    def step(self, action: ArrayLike) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        scorer = self._scorer
        if not self._running:
            raise reset_needed(self.episode_seed is not None)
        scorer.step(action, (), self._rows)
        if self._camera is not None:
            self._camera.note(self._rows)

        self.frame_index += 1
        self._rows[0] = row = self.frame_index % scorer.blocks.length
        if row == 0:
            self._running = False  # until the world has delivered, for a user's model may raise
            scorer.load([0], [self.frame_index])
        self._running = self.frame_index < scorer.world.scenario.num_frames

        if self.render_mode == "human":
            self.render()
        return scorer.observe(0, row), scorer.rewards.item(0), False, not self._running, scorer.info(0)

    def render(self) -> Any:
        """Draw the frame last scored: an RGB array, or None in a window."""
        if self._camera is None:
            gym.logger.warn("render() needs a render_mode: gym.make(..., render_mode='rgb_array').")
            return None
        self._require_frame()
        return self._camera.picture(0, self.frame_index)

    def close(self) -> None:
        self._close_camera()

    @property
    def spec(self) -> EnvSpec | None:
        """Gymnasium's, with the length of an episode in it and with keywords that JSON can hold."""
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        if self.episode_seed is None:
            scenario = with_step_limit(self.scenario, step_limit_of_make())
            if scenario != self.scenario:
                self._build(World(scenario), 1)
        self._spec = spec and plain_spec(spec, max_episode_steps=self.scenario.num_frames)

    @property
    def episode_seed(self) -> int | None:
        """`reset(seed=episode_seed)` plays this episode again."""
        return self._scorer.episode_seeds[0]

    @property
    def serving(self) -> NDArray[np.int64]:
        """Each user's BS before the next action, or -1."""
        return self._scorer.serving[0].copy()

    @property
    def position_m(self) -> NDArray[np.float64]:
        """(K, 2), where the users are in the frame about to be scored. NaN marks an absent one."""
        self._require_frame()
        return self._scorer.blocks.position_m[self._rows[0]].copy()

    @property
    def problem(self) -> Problem:
        """The frame about to be scored, with its true channels, or with their estimates under pilots."""
        self._require_frame()
        return self._scorer.problem(self._rows[0])

    def oracle_action(self) -> NDArray[np.int64]:
        """The best action for the frame about to be scored, whatever it costs to switch to it."""
        self._require_frame()
        return self._scorer.oracle_actions(self._rows)[0]

    def action_masks(self) -> NDArray[np.bool_]:
        """The open options of every user as one flat mask, as MaskablePPO wants it."""
        self._require_frame()
        return self._scorer.action_masks(self._rows)[0]

    def _require_frame(self) -> None:
        if self.episode_seed is None:
            raise reset_needed(started=False)
