import subprocess
import sys

import pytest
from helpers import ROOT


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("held_out_set nowhere out", "lacks 12 or more files of speech as crowd/*.flac, responses/office_I"),
        ("score_presets told nowhere", "holds no scene folders"),
        ("check_robustness nowhere", "no scene.json"),
        ("check_harm nowhere nowhere --scenes 1", "nowhere is not a folder"),
        ("judge_network nowhere out validation default", "has no tools/day.py"),
    ],
)
def test_a_tool_without_its_data_says_what_is_missing(command, message):
    result = subprocess.run(
        [sys.executable, "-m", *f"tools.{command}".split()], cwd=ROOT, capture_output=True, text=True
    )
    assert result.returncode == 1
    assert message in result.stderr
    assert "how to lay it out" in result.stderr
    assert "Traceback" not in result.stderr
