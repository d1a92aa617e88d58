"""Imports point one way."""

import ast

import pytest
from helpers import ROOT

# Each may import from those before it, and from itself. Parts in one tuple may not import from each other.
LAYERS = (
    ("errors", "numeric", "processes"),
    ("dsp.machine", "stages"),
    ("dsp",),
    ("dsp.path", "dsp.paper"),
    ("dsp.guided", "dsp.feedback"),
    ("dsp.chain",),
    ("dsp.step", "dsp.modes"),
    ("dsp.programs",),
    ("settings",),
    ("engine",),
    ("files",),
    ("devices",),
    ("evaluation",),
    ("processor", "live", "notebook"),
    ("listening",),
    ("web",),
    ("__init__",),
    ("training",),
    ("cli",),
    ("__main__",),
)
RANKS = {part: rank for rank, layer in enumerate(LAYERS) for part in layer}
NEVER = {"tools", "tests", "jax", "optax", "torch"}


def part_of(module):
    """A name that `hearproc` itself exports counts as `__init__`."""
    return max((part for part in RANKS if f"{module}.".startswith(f"{part}.")), key=len, default="__init__")


def wrong_imports(module, source):
    wrong = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom):
            names = ["relative"] if node.level else [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        for name in names:
            package, _, inner = name.partition(".")
            own, other = part_of(module), part_of(inner)
            never = NEVER - ({"jax", "optax"} if own == "training" else set())
            if package in {"relative", *never} or (
                package == "hearproc" and other != own and RANKS[other] >= RANKS[own]
            ):
                wrong.append(name)
    return wrong


def test_every_import_points_down():
    for path in (ROOT / "hearproc").rglob("*.py"):
        module = ".".join(path.relative_to(ROOT / "hearproc").with_suffix("").parts)
        assert module == "__init__" or part_of(module) != "__init__", f"{module} has no place in LAYERS"
        assert not wrong_imports(module, path.read_text(encoding="utf-8")), path


def test_of_the_live_code_only_the_callback_reaches_into_the_kernels_state():
    above = [path for part in ("devices", "web", "cli") for path in (ROOT / "hearproc" / part).rglob("*.py")]
    for path in {*above, ROOT / "hearproc" / "live.py"} - {ROOT / "hearproc" / "devices" / "callback.py"}:
        nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        assert not {node.attr for node in nodes if isinstance(node, ast.Attribute)} & {"chain", "board"}, path


@pytest.mark.parametrize(
    ("module", "source"),
    [
        ("dsp.paper.wpe", "from hearproc.dsp.guided.head import Head"),
        ("dsp.paper.wpe", "from hearproc.dsp import guided"),
        ("dsp.path.stft", "import hearproc.dsp.paper.wpe"),
        ("engine.core", "def late():\n from hearproc.files.sound import Source"),
        ("settings.config", "from hearproc import Processor"),
        ("settings.config", "from ..cli import main"),
        ("cli.demo", "from tools import benchmark"),
        ("cli.train", "import jax"),
        ("web.panel", "from hearproc.training import model"),
    ],
)
def test_an_import_that_points_up_is_caught(module, source):
    assert wrong_imports(module, source)
