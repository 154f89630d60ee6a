"""No module imports itself in a circle, even late or only for types. `lint-imports` holds the floors.

The baselines and the examples are what people copy, so they may use documented names only.
"""

import ast
import graphlib
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for package in ("dps_env", "baselines")
    for path in (ROOT / package).rglob("*.py")
}


def imported_modules(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            for alias in node.names:
                yield name if (name := f"{node.module}.{alias.name}") in MODULES else node.module


def import_order(sources):
    graph = {name: set(imported_modules(source)) for name, source in sources.items()}
    return list(graphlib.TopologicalSorter(graph).static_order())


def test_there_is_no_import_circle():
    order = import_order({name: path.read_text("utf-8") for name, path in MODULES.items()})
    assert order.index("dps_env.envs.single") < order.index("dps_env.adapters.pettingzoo")


def test_a_late_circle_would_be_found():
    with pytest.raises(graphlib.CycleError):
        import_order({"first": "import second", "second": "def late():\n    from first import name"})


def names_from_dps_env(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom) and node.module.partition(".")[0] == "dps_env":
            yield from (
                (node.module, alias.name)
                for alias in node.names
                if f"{node.module}.{alias.name}" not in MODULES
            )
        elif isinstance(node, ast.Attribute) and getattr(node.value, "id", None) in ("dps_env", "scripting"):
            yield "dps_env" if node.value.id == "dps_env" else "dps_env.scripting", node.attr


@pytest.mark.parametrize("folder", ["baselines", "examples"])
def test_what_people_copy_uses_only_the_api_reference(folder):
    documented = re.findall(r"automodule:: (\S+)", (ROOT / "docs" / "api.rst").read_text("utf-8"))
    used = {
        pair for path in (ROOT / folder).rglob("*.py") for pair in names_from_dps_env(path.read_text("utf-8"))
    } - {("dps_env.moved", "forward_moved_modules")}
    assert len(used) > 5
    for module, name in used:
        assert module in documented, f"{module}.{name}"
        (exported,) = re.findall(r"__all__ = (\[.*?\])", MODULES[module].read_text("utf-8"), re.DOTALL)
        assert name in ast.literal_eval(exported), f"{module}.{name}"
