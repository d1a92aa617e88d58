import importlib.util
import subprocess
import sys
from pathlib import Path

import numpy as np
from typer.testing import CliRunner

import hearproc
from hearproc.cli import app
from hearproc.engine.schedule import Marks

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"
PRESETS = ("default", "quality", "paper", "bypass")
COMMAND = (sys.executable, "-m", "hearproc")
MARKS = Marks((0, 1), [(1, 2)])


def noise(frames, channels=4, seed=0, level=0.05):
    return (level * np.random.default_rng(seed).standard_normal((frames, channels))).astype(np.float32)


def tone(frequency_hz, seconds, amplitude, rate=16000):
    wave = amplitude * np.sin(2 * np.pi * frequency_hz * np.arange(round(seconds * rate)) / rate)
    return np.repeat(wave[:, None], 4, axis=1)


def processor(preset, overrides=None, rate=16000):
    return hearproc.Processor(hearproc.load_config(preset, overrides), sample_rate=rate)


def db(signal, over):
    return 10 * np.log10(np.sum(abs(signal) ** 2.0) / np.sum(abs(over) ** 2.0) + 1e-30)


def cli(*arguments):
    """Run a command in this process and return what it printed. A user's mistake raises HearprocError."""
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def shell(*arguments, **options):
    """Run a command as a user does."""
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=120, **options)


def import_file(path):
    specification = importlib.util.spec_from_file_location(path.stem, path)
    module = importlib.util.module_from_spec(specification)
    exec(compile(path.read_bytes(), path, "exec"), module.__dict__)
    return module
