"""What the single and the vector form have in common."""

from typing import Any

from dps_env.envs.camera import Camera
from dps_env.envs.changes import read_only, require_same_spaces, with_options
from dps_env.envs.scorer import make_scorer
from dps_env.scenario import Scenario
from dps_env.world import World


class Form:
    """Owns a scorer and its camera, and replaces both when the settings change."""

    metadata: dict[str, Any]
    render_mode: str | None
    _camera: Camera | None = None  # Gymnasium also closes an instance that failed to build

    @property
    def scenario(self) -> Scenario:
        """The settings of the running episode."""
        return self._scorer.world.scenario

    @scenario.setter
    def scenario(self, scenario: Any) -> None:
        raise read_only("scenario")

    @property
    def world(self) -> World:
        return self._scorer.world

    @world.setter
    def world(self, world: Any) -> None:
        raise read_only("world")

    def _build(self, world: World, num_copies: int) -> None:
        scorer, mode = make_scorer(world, num_copies), self.render_mode
        camera = None if mode is None else Camera(scorer, mode, self.metadata["render_modes"])
        self._close_camera()
        self._scorer, self._camera, self._running = scorer, camera, False

    def _world_after(self, options: Any) -> World | None:
        """The world of these reset options, or None if they change no setting."""
        scenario = with_options(self.scenario, options) if options else self.scenario
        if scenario is self.scenario or scenario == self.scenario:
            return None
        world = World(scenario)
        require_same_spaces(self._scorer.view, self.scenario, world, scenario)
        return world

    def _close_camera(self) -> None:
        if self._camera is not None:
            self._camera.close()
