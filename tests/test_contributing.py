import re

from helpers import ROOT


def test_the_example_stage_and_its_test_run():
    stage, test = re.findall(r"```python\n(.*?)```", (ROOT / "CONTRIBUTING.md").read_text(encoding="utf-8"), re.DOTALL)
    exec(stage + test, scope := {"__name__": __name__})
    assert scope["state"].steady.max() == 100
