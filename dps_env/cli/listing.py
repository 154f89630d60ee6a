"""`dps list`."""

import inspect

from rich.table import Table

from dps_env.cli.console import make_console
from dps_env.policies.registry import load_registered, registered_policies
from dps_env.scenario import PRESETS, load_scenario
from dps_env.tasks import TASKS
from dps_env.utils.errors import InputError

_SIZES = {"BSs": "num_bs", "users": "num_users", "antennas": "num_antennas"}


def listing() -> None:
    """Show the environments and the policies."""
    environments = _table("environment", *_SIZES, "other settings that differ from DPS-v0")
    for name, preset in PRESETS.items():
        scenario = load_scenario(name)
        changes = [
            f"{key}={value:g}" if isinstance(value, float) else f"{key}={value}".replace(" ", "")
            for key, value in preset.items()
            if key not in _SIZES.values()
        ]
        environments.add_row(
            name, *(str(getattr(scenario, key)) for key in _SIZES.values()), " ".join(changes)
        )
    console = make_console()
    console.print(environments)
    for task in TASKS:
        policies = _table(f"{task} policy", "what it chooses")
        for name in sorted(registered_policies(task)):
            policies.add_row(name, _describe(name, task))
        console.print("", policies)


def _table(name: str, *columns: str) -> Table:
    table = Table(box=None, pad_edge=False)
    table.add_column(name, no_wrap=True)
    for column in columns:
        table.add_column(column, overflow="fold", justify="right" if column in _SIZES else "left")
    return table


def _describe(name: str, task: str) -> str:
    try:
        policy = load_registered(name, task)
    except InputError as error:
        return str(error)
    summary = " ".join((inspect.getdoc(policy) or "").partition("\n\n")[0].split())
    if getattr(policy, "privileged", False):
        summary += " It is privileged."
    if isinstance(policy, type) and (parameters := inspect.signature(policy).parameters):
        summary += f" Parameters: {', '.join(parameters)}."
    return summary
