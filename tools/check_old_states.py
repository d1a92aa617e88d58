"""Check that states saved by earlier releases load here, and go on within 1 dB of SI-SDR of their own release's run.

Usage: check_old_states.py SCENE_DIR...      in a clone with its history, where it finds those releases
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from releases import RELEASES, environment, unpack

import hearproc
from hearproc.cli.messages import plain_errors
from hearproc.dsp import RATE
from hearproc.evaluation.metrics import both_ears, si_sdr
from hearproc.evaluation.scene import Scene
from hearproc.numeric import resampled

SAVED_S, END_S, MOST_LOSS_DB = 10, 16, 1.0
CASES = [
    (preset, rate, told)
    for preset, hints in {
        "default": ("none", "look", "marks"),
        "quality": ("none", "marks"),
        "paper": ("marks",),
        "bypass": ("none",),
    }.items()
    for told in hints
    for rate in (16000, 48000)
]
# Only the public interface, so that it runs on the release.
_OLD_RUN = """
import sys, hearproc, numpy
folder, look_deg, saved_s = sys.argv[1], float(sys.argv[2]), int(sys.argv[3])
assert hearproc.__file__.startswith(sys.argv[4])
for case in sys.argv[5:]:
    preset, rate, told = case.split("-")
    first, rest = numpy.split(numpy.load(f"{folder}/{rate}.npy"), [saved_s * int(rate)])
    processor = hearproc.Processor(hearproc.load_config(preset), int(rate))
    if told == "marks":
        processor.calibrate((0, 1), [(1, 2)])
    if told == "look":
        processor.look(look_deg)
    processor.process(first)
    processor.save_state(f"{folder}/{case}.state")
    numpy.save(f"{folder}/{case}.npy", processor.process(rest)[processor.latency_samples :])
"""


def check(scene: Scene, release: Path, folder: Path) -> float:
    """Prints each case, and returns the largest loss."""
    sounds = {rate: resampled(scene.mix[: END_S * RATE], RATE, rate) for rate in (16000, 48000)}
    for rate, sound in sounds.items():
        np.save(folder / f"{rate}.npy", sound)
    names = ["-".join(map(str, case)) for case in CASES]
    arguments = map(str, (folder, scene.targets[0].azimuth_deg, SAVED_S, release, *names))
    subprocess.run(
        [sys.executable, "-c", _OLD_RUN, *arguments],
        cwd=release,
        env=environment(release),
        check=True,
    )
    losses, reference = [], scene.reference[SAVED_S * RATE : END_S * RATE - 1024]
    for name, (preset, rate, _) in zip(names, CASES, strict=True):
        processor = hearproc.Processor(hearproc.load_config(preset), rate)
        processor.load_state(folder / f"{name}.state")
        outputs = (
            np.load(folder / f"{name}.npy"),
            processor.process(sounds[rate][SAVED_S * rate :])[processor.latency_samples :],
        )
        then, now = (both_ears(si_sdr, reference, resampled(x, rate, RATE)[: len(reference)]) for x in outputs)
        print(f"{scene.folder.name} {name}: {then:.2f} dB in release {release.name}, {now:.2f} dB here", flush=True)
        losses.append(then - now)
    return float(np.max(losses))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenes", nargs="+", type=Path, help="with the paper's timeline, and 16 s or more")
    scenes = [Scene(folder) for folder in parser.parse_args().scenes]
    with tempfile.TemporaryDirectory() as scratch:
        releases = [unpack(name, Path(scratch).resolve()) for name in RELEASES]
        worst = np.max([check(scene, release, Path(scratch)) for release in releases for scene in scenes])
    print(f"The largest loss is {worst:.2f} dB.")
    sys.exit(not worst <= MOST_LOSS_DB)


if __name__ == "__main__":
    with plain_errors():
        main()
