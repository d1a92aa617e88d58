"""Run a sound through `hearproc process` and the compiled callback, or compare what two machines made of it.

Usage: compare_machines.py run SOUND OUT_DIR
       compare_machines.py compare OUT_DIR OUT_DIR      the exit status is 1 if any two differ by -40 dB or more
"""

import platform
import sys
from pathlib import Path
from typing import Any

import numpy as np

import hearproc
from hearproc.devices.callback import compiled_callback, compiled_exchange, make_link
from hearproc.dsp.control_table import Control
from hearproc.dsp.machine.state import pin
from hearproc.engine.core import Engine
from hearproc.engine.programs import Programs
from hearproc.evaluation.metrics import decibels
from hearproc.files.sound import make_folder, read_sound, write_sound

SECONDS, PERIOD, MOST_DB = 5, 64, -40
PRESETS = "default", "quality", "paper"


def through_callback(sound: np.ndarray) -> np.ndarray:
    """Taken as 48 kHz, so that the upper band runs too, with the feedback canceller on and a command half way."""
    programs = Programs({"a": Engine(hearproc.load_config("default", {"feedback.enabled": True}), 48000)})
    link, exchange = make_link(programs, 2), compiled_exchange().ctypes
    words, inputs = pin(link), np.ascontiguousarray(sound, np.float32).reshape(-1, PERIOD, sound.shape[1])
    outputs = np.zeros((len(inputs), PERIOD, 2), np.float32)
    exchange(link.opened.ctypes.data, 1)
    for number, (block, output) in enumerate(zip(inputs, outputs, strict=True)):
        if number == len(inputs) // 2:
            link.commands[0] = 0, Control.VOLUME_DB, -6
            exchange(link.sent.ctypes.data, 1)
        compiled_callback().ctypes(block.ctypes.data, output.ctypes.data, PERIOD, 0, 0, words.ctypes.data)
    return outputs.reshape(-1, 2)


def run(path: Path, folder: Path) -> None:
    print(f"Running on {platform.machine()}.", flush=True)
    make_folder(folder / "in")
    sound, rate = read_sound(path)
    write_sound(excerpt := folder / "in" / "excerpt.wav", sound[: SECONDS * rate], rate)
    for preset in PRESETS:
        marks: dict[str, Any] = {"noise": (0, 1), "interferers": [(1, 2)]} if preset == "paper" else {}
        (result,) = hearproc.process_files([(excerpt, folder / f"{preset}.wav")], hearproc.load_config(preset), **marks)
        if result.error:
            sys.exit(result.error)
    write_sound(folder / "callback.wav", through_callback(sound[: SECONDS * rate // PERIOD * PERIOD]), 48000)


def compare(first: Path, second: Path) -> None:
    agreeing = []
    for name in *PRESETS, "callback":
        a, b = (read_sound(folder / f"{name}.wav")[0] for folder in (first, second))
        print(f"{name}: {(difference_db := decibels(np.sum((a - b) ** 2), np.sum(a**2))):.0f} dB")
        agreeing.append(a.any() and difference_db < MOST_DB)
    sys.exit(not all(agreeing))


if __name__ == "__main__":
    if len(sys.argv) != 4 or sys.argv[1] not in ("run", "compare"):
        sys.exit(__doc__)
    (run if sys.argv[1] == "run" else compare)(*map(Path, sys.argv[2:]))
