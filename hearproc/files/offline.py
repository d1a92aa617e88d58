"""Processing one sound file, or replaying one recording, in constant memory."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from pathlib import Path

import numpy as np

from hearproc.engine import state_file
from hearproc.engine.aftermath import report_stages, warn_of_faults
from hearproc.engine.atomic import check_writable
from hearproc.engine.core import HIGHEST_RATE, LOWEST_RATE, Engine
from hearproc.engine.programs import Programs
from hearproc.engine.runs import aligned, prepare
from hearproc.engine.schedule import Marks
from hearproc.engine.signals import fitting_frequencies_hz, read_signals
from hearproc.engine.state_archive import write_snapshot
from hearproc.engine.wiring.survey import survey
from hearproc.errors import HearprocError, HearprocWarning
from hearproc.files.overwriting import check_output, check_state_output
from hearproc.files.recording import compared, open_recording
from hearproc.files.signal_log import SignalRequest, logging_signals
from hearproc.files.sound import OUTPUT_TAG, Source, output_format, writing
from hearproc.settings.config import Config

Progress = Callable[[float], None]  # takes the share that is done


def process_file(
    inputs: Sequence[Path],
    output: Path,
    config: Config,
    marks: Marks,
    *,
    load_state: Path | None = None,
    save_state: Path | None = None,
    progress: Progress = lambda _: None,
    overwrite: bool = False,
    signals: SignalRequest | None = None,
) -> None:
    """Write stereo at the input's rate and length, with the delay taken out."""
    source = Source(inputs)
    check_source(source, config)
    _check_outputs(source, output, [load_state] if load_state else [], save_state, signals, overwrite)
    _warn_of_unused_files(source, config)
    duration_s = source.frames / source.sample_rate
    engine = prepare(config, source.sample_rate, marks, state=load_state, duration_s=duration_s, blocks=source.blocks)
    faults, start = engine.faults(), engine.clock
    for message in survey(engine, source.blocks(), marks):
        warnings.warn(f"{source.name}: {message}", HearprocWarning, stacklevel=2)
    with writing(output, source.sample_rate, source.frames, 2, OUTPUT_TAG) as write:
        for block in aligned(engine, _outputs(engine, source, save_state, signals, progress)):
            write(block)
    warn_of_faults(engine, faults, marks, source.name)
    report_stages(engine, engine.clock - start)


def replay(
    folder: Path,
    output: Path,
    save_state: Path | None = None,
    progress: Progress = lambda _: None,
    overwrite: bool = False,
    signals: SignalRequest | None = None,
) -> None:
    """Run a live recording again. The delay stays in, so it equals the output.wav there, or else a warning says so."""
    programs, source = open_recording(folder)
    for engine in programs.engines:
        check_source(source, engine.config)
    _check_outputs(source, output, list(folder.iterdir()), save_state, signals, overwrite)
    with writing(output, source.sample_rate, source.frames, 2, OUTPUT_TAG) as write:
        for block in compared(_outputs(programs, source, save_state, signals, progress), folder):
            write(block)
    for engine in programs.engines:
        report_stages(engine, source.frames)


def _outputs(
    runner: Engine | Programs,
    source: Source,
    save_state: Path | None,
    signals: SignalRequest | None,
    progress: Progress,
) -> Iterator[np.ndarray]:
    start, rate = runner.clock, source.sample_rate
    every = min(max(round(signals.every_s * rate), 1), source.frames) if signals else 0
    main = runner.main if isinstance(runner, Programs) else runner
    refits = isinstance(runner, Programs) and runner.refits
    bands_hz = main.fitted.plan.bands.centres_hz if refits else fitting_frequencies_hz(main)
    with logging_signals(signals.path) if signals else nullcontext() as log:
        for block in source.blocks():
            pieces = []
            for piece in np.split(
                block, range(every - (runner.clock - start) % every, len(block), every) if log else 1
            ):
                pieces.append(runner.run(piece))
                if log and not (runner.clock - start) % every:
                    heard = runner.heard if isinstance(runner, Programs) else runner
                    log({"times_s": np.array((runner.clock - start) / rate), **read_signals(heard, bands_hz)})
            yield np.concatenate(pieces)
            progress((runner.clock - start) / source.frames)
    if save_state:
        write_snapshot(runner.snapshot() if isinstance(runner, Programs) else state_file.snapshot(runner), save_state)


def check_source(source: Source, config: Config) -> None:
    channels = config.microphones.channels
    if source.channels < max(channels):
        raise HearprocError(
            f"{source.name} has {source.channels} channel{'s' * (source.channels > 1)}, but the config maps "
            f"{len(channels)} microphones to channels {list(channels)}. Set microphones.channels, or pass one file "
            "per pair or per microphone."
        )
    if source.channels < (config.remote.channel or 0):
        raise HearprocError(
            f"{source.name} has {source.channels} channels, but remote.channel is {config.remote.channel}. "
            "Pass the remote microphone's file after the others, or use a config without one."
        )
    check_rate(source.name, source.sample_rate)


def check_rate(name: object, rate: int) -> None:
    if not LOWEST_RATE <= rate <= HIGHEST_RATE:
        raise HearprocError(f"{name} is at {rate} Hz. Resample it to between {LOWEST_RATE} and {HIGHEST_RATE} Hz.")


def _check_outputs(
    source: Source,
    output: Path,
    other_inputs: list[Path],
    save_state: Path | None,
    signals: SignalRequest | None,
    overwrite: bool,
) -> None:
    if signals:
        signals.check([*source.paths, *other_inputs, *filter(None, [save_state])])
    check_output(output, source, other_inputs, overwrite=overwrite)
    check_writable(output)
    output_format(output, source.frames, 2)
    if save_state:
        check_writable(save_state)
        check_state_output(save_state, [*source.paths, output])


def _warn_of_unused_files(source: Source, config: Config) -> None:
    first = 1
    for path, (channels, _) in zip(source.paths, source.kinds, strict=True):
        if not any(first <= channel < first + channels for channel in config.inputs()):
            message = (
                f"{path} is not used: several inputs are read side by side as one sound, and microphones.channels "
                "takes none of this one's. To process each on its own, give their folder."
            )
            warnings.warn(message, HearprocWarning, stacklevel=2)
        first += channels
