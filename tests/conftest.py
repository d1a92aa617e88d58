import os
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # threads only slow small matrices down

import pytest
from browser_rig import chromium
from helpers import SHARED, processor
from hypothesis import settings
from jack_rig import Rig

from hearproc.dsp.programs import compiled_programs
from hearproc.evaluation.scene import Scene
from hearproc.evaluation.simulation.render import simulate

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _compiled():
    """So that no subprocess has to compile."""
    compiled_programs()
    for preset in "default", "paper":
        processor(preset, {"feedback.enabled": True})


@pytest.fixture(scope="session")
def scene(tmp_path_factory):
    """16 s: a target ahead from 2 s, an interferer from 1 s, babble throughout."""
    folder = tmp_path_factory.mktemp("scene")
    simulate("demo", folder)
    return Scene(folder)


@pytest.fixture
def browser():
    with chromium() as driver:
        yield driver


@pytest.fixture
def rig():
    rig = Rig()
    yield rig
    rig.close()


@pytest.fixture(scope="session")
def shared() -> Path:
    if not (SHARED / "scenes").is_dir():
        pytest.skip("the measured scenes may not be redistributed, and are not beside this checkout")
    return SHARED
