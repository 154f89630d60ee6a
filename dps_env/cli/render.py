"""`dps render`."""

from collections.abc import Iterator
from contextlib import ExitStack
from itertools import islice
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from dps_env.cli import options
from dps_env.cli.console import note, progress_bar, running_user_code
from dps_env.utils.errors import InputError
from dps_env.utils.output import atomic_path

# The GIF writer keeps every picture in memory, at up to half a megabyte each.
MAX_FRAMES = 1000


def render(
    env: options.Env = options.DEFAULT_ENV,
    scenario: options.ScenarioFile = None,
    settings: options.Settings = None,
    policy: options.Policy = "channel",
    wrappers: options.Wrappers = None,
    seed: options.Seed = 0,
    out: Annotated[
        Path, Option("--out", metavar="FILE", help="A .gif, or a .png for the last frame alone.")
    ] = Path("episode.gif"),
    frames: Annotated[
        int | None,
        Option("--frames", min=1, max=MAX_FRAMES, metavar="N", help="Stop after this many frames."),
    ] = None,
    fps: Annotated[
        int, Option("--fps", min=1, max=50, metavar="N", help="The GIF's frames per second.")
    ] = 10,
) -> None:
    """Draw one episode of a policy as a GIF."""
    if out.suffix.lower() not in (".gif", ".png"):
        raise InputError(f"--out must end in .gif or .png; got {str(out)!r}.")
    keywords = options.scenario_keywords(scenario, settings)

    from PIL import Image

    from dps_env.evaluation.env_setup import set_up_env
    from dps_env.evaluation.episode import Episode
    from dps_env.evaluation.players import make_players
    from dps_env.plots.animation import save_gif

    with running_user_code(), ExitStack() as stack, progress_bar("Frames") as progress:
        setup = set_up_env(env, keywords)
        (player,) = make_players([policy], setup, wrappers)
        shared = stack.enter_context(setup.plain_env(render_mode="rgb_array"))
        episode = Episode(setup, shared, player, player.build(), seed)
        count = min(frames or MAX_FRAMES, setup.scenario.num_frames)
        steps = islice(episode, count)

        def pictures(first: int) -> Iterator[Any]:
            for number, _ in enumerate(steps, start=1):
                progress(number, count)
                if number >= first:
                    yield episode.env.unwrapped.render()

        with atomic_path(out) as draft:
            if out.suffix.lower() == ".gif":
                save_gif(draft, pictures(1), fps)
            else:
                Image.fromarray(next(pictures(count))).save(draft, optimize=True)
    note(f"Wrote {out}, which shows the episode up to frame {count} of {setup.scenario.num_frames}.")
