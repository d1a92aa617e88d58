"""Run GTCRN as a stage: against its authors' output, live on both ears, and with its worker killed or asleep.

MODELS is a folder with gtcrn.onnx, and the authors' gtcrn-input.wav and gtcrn-output.wav. It needs a POSIX system.
"""

import argparse
import os
import signal
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
from scipy.signal import correlate

import hearproc
from hearproc.cli.messages import plain_errors, print_table

EXAMPLE = Path(__file__).parents[1] / "examples" / "gtcrn.yaml"
RATE = 16000

Row = tuple[str, str]


def read(path: Path) -> np.ndarray:
    return soundfile.read(path, dtype="float32")[0]


def on_a_file(config: hearproc.Config, models: Path) -> Iterator[Row]:
    given, theirs = read(models / "gtcrn-input.wav"), read(models / "gtcrn-output.wav")
    processor, stage = hearproc.Processor(config, RATE), config.stages[0]
    ours = processor.process(np.tile(np.pad(given, (0, RATE))[:, None], 4))[:, 0]
    lag = int(correlate(ours, theirs, "valid").argmax())
    error = ours[lag : lag + len(theirs)] - theirs
    yield "against the authors' output, dB", f"{10 * np.log10((error**2).sum() / (theirs**2).sum()):.1f}"
    yield "delay as measured, and as reported, samples", f"{lag}, {processor.latency_samples}"
    own = (stage.block_samples or 0) + stage.delay_samples + (stage.deadline_ms or 0) * RATE / 1000
    plain = hearproc.Processor(hearproc.load_config("unprocessed"), RATE).latency_samples
    yield "… beyond the filter bank's, the model's frame and the deadline", f"{lag - plain - own:g}"


def wear(config: hearproc.Config, arguments: argparse.Namespace, act: Callable, record: Path | None = None) -> Any:
    with hearproc.Live(config, arguments.device, arguments.sound, record=record, period=arguments.period) as live:
        act(live)
    return live.status()


def worn(config: hearproc.Config, arguments: argparse.Namespace, folder: Path) -> Iterator[Row]:
    status = wear(config, arguments, lambda live: live.wait(arguments.duration), folder)
    yield f"blocks missed at period {status['period']}", "{stage_misses} of {stage_blocks}".format(**status)
    heard, processor = read(folder / "output.wav"), hearproc.Processor(config, rate := status["sample_rate"])
    same = (processor.process(read(folder / "input.wav")) == heard).all(axis=1)[rate // 2 : -rate // 2]
    yield "samples that are the same as on a file, between the fades", f"{same.mean():.2%}"


def disturbed(config: hearproc.Config, arguments: argparse.Namespace, folder: Path) -> Iterator[Row]:
    def act(live: hearproc.Live) -> None:
        for number, seconds in (signal.SIGCONT, 1), (signal.SIGSTOP, 2), (signal.SIGCONT, 1), (signal.SIGKILL, 6):
            os.kill(live._run.crew._posts[0][1]._worker._process.pid, number)  # type: ignore[union-attr]
            live.wait(seconds)

    status = wear(config, arguments, act, folder)
    rate = status["sample_rate"]
    sounding = np.flatnonzero(read(folder / "output.wav")[rate // 2 : -rate // 2].any(axis=1))
    yield (
        "asleep for 2 s, then killed: misses and restarts",
        "{stage_misses}, {stage_restarts}".format(**status),
    )
    yield "… the longest gap, samples", str(np.diff(sounding).max() - 1)


def callback_ratios(config: hearproc.Config, arguments: argparse.Namespace) -> Iterator[Row]:
    """A stage on the waveform leaves out the sound above 8 kHz, so the step without it does too."""
    stages = [stage.model_dump() for stage in config.stages]
    for preset in "default", "unprocessed":
        pair = [hearproc.load_config(preset, {"stages": each, "stft.full_band": False}) for each in (stages, [])]
        loads = [[wear(x, arguments, lambda live: live.wait(3))["load"]["median"] for x in pair] for _ in range(5)]
        yield (
            f"the callback's median with a worker over none, `{preset}`",
            f"{np.median(np.divide(*np.transpose(loads))):.2f}",
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", type=Path, metavar="MODELS")
    parser.add_argument("sound", type=Path, help="four microphones, such as the demo's mix.flac")
    parser.add_argument("--device")
    parser.add_argument("--period", type=int, default=0)
    parser.add_argument("--duration", type=float, default=60)
    arguments = parser.parse_args()
    config = hearproc.load_config(EXAMPLE, {"stages.0.parameters.model": str(arguments.models / "gtcrn.onnx")})
    with tempfile.TemporaryDirectory() as scratch:
        rows = [
            *on_a_file(config, arguments.models),
            *worn(config, arguments, Path(scratch, "worn")),
            *disturbed(config, arguments, Path(scratch, "disturbed")),
            *callback_ratios(config, arguments),
        ]
    print_table(("", ""), rows)


if __name__ == "__main__":
    with plain_errors():
        main()
