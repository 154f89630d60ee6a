"""The public helpers of training scripts."""

import ast
import importlib
from pathlib import Path

import numpy as np
import pytest

from dps_env import InputError, Scenario, scripting

ROOT = Path(__file__).parents[2]
SCRIPTS = [ROOT / "examples" / f"train_{method}.py" for method in ("ppo", "imitation", "counterfactual")]


def test_weights_come_back_with_their_version_and_only_for_their_kind(tmp_path):
    scripting.write_weights(path := tmp_path / "w.npz", "mine", 3, {"matrix": np.eye(2)}, {"seed": 1})
    version, arrays = scripting.read_weights(path, "mine", [2, 3])
    assert (version, list(arrays), arrays["matrix"].dtype) == (3, ["matrix"], np.float32)
    np.testing.assert_array_equal(arrays["matrix"], np.eye(2))
    with pytest.raises(InputError, match="has the format 'mine', but this policy reads 'yours'"):
        scripting.read_weights(path, "yours", [3])


def test_a_run_folder_ignores_spelling_and_options_that_were_not_given(tmp_path):
    scripting.RunFolder(tmp_path, {"seed": 1, "out": "a"}, Scenario()).save("checkpoint", {"round": 4})
    again = scripting.RunFolder(tmp_path, {"seed": 1, "out": "./a", "new": None}, Scenario())
    assert again.load("checkpoint")["round"] == 4
    with pytest.raises(InputError, match="digest_of_first_weights"):
        scripting.RunFolder(tmp_path, {"seed": 1}, Scenario(), first_weights={"matrix": np.eye(2)})


@pytest.mark.parametrize(
    "path", [*SCRIPTS, *sorted((ROOT / "baselines" / "learned").glob("*.py"))], ids=lambda path: path.name
)
def test_only_exported_names_are_imported(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("dps_env"):
            exported = [*importlib.import_module(node.module).__all__, "scripting"]
            assert {alias.name for alias in node.names} <= set(exported)


def test_the_page_on_training_documents_each_exported_name():
    pytest.importorskip("torch")
    from baselines.association.learned import training

    page = (ROOT / "docs" / "training.md").read_text("utf-8")
    assert [name for name in training.__all__ if f"`{name}" not in page] == []
