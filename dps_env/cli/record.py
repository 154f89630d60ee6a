"""`dps record`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from dps_env.cli import options
from dps_env.cli.console import note, progress_bar, running_user_code
from dps_env.scenario import load_scenario
from dps_env.settings.sources import array_source
from dps_env.utils.errors import InputError


def record(
    env: options.Env = options.DEFAULT_ENV,
    scenario: options.ScenarioFile = None,
    settings: options.Settings = None,
    seed: options.Seed = 0,
    out: Annotated[Path, Option("--out", metavar="FILE", help="The .npz file to write.")] = Path(
        "episode.npz"
    ),
) -> None:
    """Save one episode's channels, to replay with --set channels=FILE."""
    if out.suffix.lower() != ".npz":
        raise InputError(f"--out must end in .npz; got {str(out)!r}.")
    chosen = load_scenario(env, **options.scenario_keywords(scenario, settings))
    if (source := array_source(chosen)) and out.exists() and out.samefile(getattr(chosen, source)):
        raise InputError(f"--out would replace {out}, which the {source} come from. Choose another name.")

    from dps_env.world import World
    from dps_env.world.recording import record_episode

    with running_user_code(), progress_bar("Frames") as progress:
        record_episode(out, World(chosen), seed, env, progress)
    note(f"Wrote {out}: {chosen.num_frames} frames of seed {seed}.")
