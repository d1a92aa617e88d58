"""Run hours of a looped scene through a preset, and print its score, time per frame and memory as it goes.

After the last hour come ten minutes of digital silence, and the scene once more. Unix only.
"""

import argparse
import resource
import time
from pathlib import Path

import numpy as np

import hearproc
from hearproc.cli.messages import plain_errors
from hearproc.dsp import RATE
from hearproc.evaluation.material import at_scoring_rate
from hearproc.evaluation.scene import Scene
from hearproc.evaluation.scoring import score
from hearproc.numeric import resampled


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scene", type=Path)
    parser.add_argument("preset")
    parser.add_argument("--hours", type=int, default=8)
    parser.add_argument("--sample-rate", type=int, default=RATE)
    parser.add_argument("--feedback", action="store_true", help="with the canceller on")
    arguments = parser.parse_args()
    config, rate = (
        hearproc.load_config(arguments.preset, {"feedback.enabled": arguments.feedback}),
        arguments.sample_rate,
    )
    scene, processor = Scene(arguments.scene), hearproc.Processor(config, rate)
    mix = resampled(scene.mix, RATE, rate).astype(np.float32)
    if processor.config.beamformer.mode == "calibrated":
        processor.calibrate(scene.marks.noise, scene.marks.interferers)

    def run(name: str, sound: np.ndarray, seconds: float) -> None:
        times = []
        for _ in range(max(round(seconds * processor.sample_rate / len(sound)), 1)):
            start = time.thread_time()
            output = processor.process(sound)
            times.append((time.thread_time() - start) * 0.016 * rate / len(sound))
        output = at_scoring_rate(np.roll(output, -processor.latency_samples, axis=0), rate)
        scores = score(scene, output) if sound.any() else {}
        shown = "".join(f"  {key} {scores[key]:.3f}" for key in ("stoi", "si_sdr", "level_db") if scores)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        resets = processor.faults["bin_resets"]
        print(f"{name}: {1e6 * np.median(times):.0f} µs a frame  peak RSS {peak}  resets {resets}{shown}", flush=True)

    run("minute 1", mix, 60)
    for hour in range(1, arguments.hours + 1):
        run(f"hour {hour}", mix, 3600)
    run("silence", np.zeros_like(mix), 600)
    run("after it", mix, 0)


if __name__ == "__main__":
    with plain_errors():
        main()
