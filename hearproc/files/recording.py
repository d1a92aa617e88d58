"""A live run on disk: its input, output, config and control events, from which it can be run again."""

import json
import queue
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hearproc.dsp.control_table import Control
from hearproc.engine import state_file
from hearproc.engine.atomic import write_text
from hearproc.engine.core import Engine
from hearproc.engine.fates import Fate, fate_of, follow_fates
from hearproc.engine.programs import FIRST_NAME, Programs
from hearproc.engine.schedule import Event, checked_event
from hearproc.engine.weights import fingerprint
from hearproc.errors import HearprocError, HearprocWarning, reason
from hearproc.files.growing_wav import GrowingWav
from hearproc.files.sound import Source, make_folder
from hearproc.settings.config import Config
from hearproc.settings.presets import config_yaml, stored_config
from hearproc.settings.sharing import OWNABLE
from hearproc.settings.text_files import read_yaml_mapping

VERSION = 4
_FORMAT = "hearproc recording"
_EVENTS, _CONFIG, _STATE = "events.jsonl", "config.yaml", "start.state"
_KEY = "key.json"
_LONGEST_BACKLOG = 2000  # blocks, about 100 s


def is_recording(folder: Path) -> bool:
    return (folder / _EVENTS).is_file() and (folder / _CONFIG).is_file()


def check_new_folder(folder: Path) -> None:
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise HearprocError(f"{folder} already holds something. Record into a new or empty folder.")


def _config_name(program: int, main: int) -> str:
    return _CONFIG if program == main else f"program-{program}.yaml"


def _fitting_name(number: int, program: int, main: int) -> str:
    return f"fitting-{number}.yaml" if program == main else f"fitting-{number}-program-{program}.yaml"


class Recorder:
    """Writes on a thread of its own, so that a slow disk holds up neither the sound nor the keys."""

    def __init__(self, folder: Path, programs: Programs, key: Mapping[str, str] | None = None) -> None:
        """Call before the programs start. `key` says what each blinded name stands for."""
        check_new_folder(folder)
        self._was_there = folder.exists()
        make_folder(folder)
        self.folder, self._origin, self._names = folder, programs.clock, programs.names
        self.failure: str | None = None  # why the recording stopped early
        self._main = programs.names.index(programs.main_name)
        try:
            self._begin(programs, key)
        except BaseException as error:
            self.discard()
            if isinstance(error, OSError):
                raise HearprocError(f"Cannot record to {folder}: {reason(error)}.") from None
            raise
        self._backlog: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._write_backlog, daemon=True)
        self._thread.start()

    def _begin(self, programs: Programs, key: Mapping[str, str] | None) -> None:
        folder, files = self.folder, {name: _config_name(k, self._main) for k, name in enumerate(self._names)}
        for name, config in programs.configs.items():
            write_text(folder / files[name], config_yaml(config))
        if key:
            # A program that was given under a letter would pass for a label.
            told = {
                label: f"given as {name}, in {files[label]}" if name in key else name for label, name in key.items()
            }
            write_text(folder / _KEY, json.dumps(told, indent=1) + "\n")
        if programs.clock:
            state_file.save_state(programs.main, folder / _STATE)
        header = {"latency_samples": programs.latency_samples, "programs": self._names, "main": self._main}
        weights = {name: fingerprint(each.weights) for name, each in zip(self._names, programs.engines, strict=True)}
        self._events = (folder / _EVENTS).open("wb", buffering=0)
        self._log({"format": _FORMAT, "version": VERSION, **header, "owned": programs.owned, "weights": weights})
        for sample, control, value in programs.planned:
            self._log({"sample": sample, "control": control.name.lower(), "value": value, "planned": True})
        self._log_events(programs.pending_events())
        self._input = GrowingWav(folder / "input.wav", programs.sample_rate, programs.channels)
        self._output = GrowingWav(folder / "output.wav", programs.sample_rate, 2)

    def discard(self) -> None:
        """After a start that failed, so that the folder does not block the next. It held nothing else."""
        with suppress(OSError):
            for path in self.folder.iterdir():
                path.unlink()
            if not self._was_there:
                self.folder.rmdir()

    @property
    def frames(self) -> int:
        return self._output.frames

    def add(self, frames: np.ndarray, events: Sequence[Event]) -> None:
        """`frames` holds the inputs and then the two ears; `events` are all that bear on them."""
        if self._backlog.qsize() > _LONGEST_BACKLOG:
            self.stop("the disk is too slow")
        if not self.failure:
            self._backlog.put(partial(self._write, frames, events))

    def add_fates(self, entries: Sequence[dict[str, Any]]) -> None:
        """Of the Python stages' blocks."""
        for entry in entries:
            self._backlog.put(partial(self._log, entry))

    def add_fitting(self, number: int, config: Config, program: str) -> None:
        """Call before the refit that names it is sent."""
        path = self.folder / _fitting_name(number, self._names.index(program), self._main)
        self._backlog.put(lambda: write_text(path, config_yaml(config)))

    def stop(self, cause: str) -> None:
        self.failure = self.failure or cause
        self._backlog.put(None)

    def close(self) -> None:
        self._backlog.put(None)
        self._thread.join()

    def _log(self, entry: dict[str, Any]) -> None:
        line = json.dumps(entry).encode() + b"\n"
        while line:
            line = line[self._events.write(line) :]

    def _log_events(self, events: Sequence[Event]) -> None:
        for sample, control, value in events:
            self._log({"sample": sample - self._origin, "control": control.name.lower(), "value": value})

    def _write(self, frames: np.ndarray, events: Sequence[Event]) -> None:
        self._log_events(events)
        self._input.append(frames[:, :-2])
        self._output.append(frames[:, -2:])

    def _write_backlog(self) -> None:
        try:
            while job := self._backlog.get():
                job()
        except (OSError, HearprocError) as error:
            self.failure = reason(error).lower().rstrip(".")
        for file in self._input, self._output:
            with suppress(OSError):
                file.close(self.frames)
        self._events.close()


class Contents(NamedTuple):
    configs: dict[str, Config]  # by the programs' names
    main: str
    events: list[Event]  # from the recording's start
    planned: list[Event]  # the same, of those that were no commands
    refits: dict[int, Config]
    refitted: dict[int, str]  # the program that each is for
    owned: dict[str, list[str]]
    weights: dict[str, str | None]  # the fingerprint of each program's, where the recording has them
    fates: list[Fate]


def read_contents(folder: Path) -> Contents:
    """It runs none of the stages' code."""
    path = folder / _EVENTS
    try:
        # What follows the last newline was cut off by a kill or a full disk.
        header, *entries = map(json.loads, path.read_bytes().split(b"\n")[:-1])
        if header["format"] != _FORMAT or header["version"] > VERSION:
            raise HearprocError(f"{path} is not a recording of format {VERSION} or older. Upgrade hearproc.")
        names, main = header.get("programs", [FIRST_NAME]), header.get("main", 0)
        files = {name: folder / _config_name(number, main) for number, name in enumerate(names)}
        configs = {name: stored_config(read_yaml_mapping(file), file) for name, file in files.items()}
        events, planned = list[Event](), list[Event]()
        fates = [fate_of(each, configs) for each in entries if "place" in each]
        for each in (each for each in entries if "place" not in each):
            event = checked_event(each["sample"], each["control"], each["value"], configs[names[main]])
            (planned if each.get("planned") else events).append(event)
        refits = [event for event in events if event.control == Control.REFIT]
        if any(a.sample >= b.sample for a, b in pairwise(refits)):
            raise ValueError("two refits fall on one sample")
        sources, refitted = {}, {}
        for number in (int(event.value) for event in refits):
            fittings = {name: folder / _fitting_name(number, k, main) for k, name in enumerate(names)}
            refitted[number] = name = next((name for name in names if fittings[name].exists()), names[main])
            sources[number] = stored_config(read_yaml_mapping(fittings[name]), fittings[name])
        owned = {name: [key for key in OWNABLE if key in header.get("owned", {}).get(name, ())] for name in names}
        weights = dict(header.get("weights", {}))
        return Contents(configs, names[main], events, planned, sources, refitted, owned, weights, fates)
    except HearprocError:
        raise
    except (OSError, AttributeError, LookupError, TypeError, ValueError) as error:
        raise HearprocError(f"{path} is damaged: {error}.") from None


def open_recording(folder: Path) -> tuple[Programs, Source]:
    """The programs as they were when the recording began, with every event scheduled, and the recorded input."""
    source = Source([folder / "input.wav"])
    configs, main, events, planned, refits, refitted, owned, weights, fates = read_contents(folder)
    engines = {name: Engine(config, source.sample_rate) for name, config in configs.items()}
    for name, engine in engines.items():
        if weights.get(name) not in (None, now := fingerprint(engine.weights)):
            message = f"Program {name} was recorded with the weights {weights[name]}, and is replayed with {now}."
            warnings.warn(message, HearprocWarning, stacklevel=2)
    if (folder / _STATE).exists():
        state_file.load_state(engines[main], folder / _STATE)
    engines[main].replace_events(event._replace(sample=engines[main].clock + event.sample) for event in planned)
    for name, engine in engines.items():
        follow_fates(engine, [fate for fate in fates if fate.program == name], source.frames)
    programs = Programs(engines, main, owned)
    programs.refits, programs.refitted = refits, refitted
    programs.replace_events(event._replace(sample=programs.clock + event.sample) for event in events)
    return programs, source


def compared(replayed: Iterable[np.ndarray], folder: Path) -> Iterator[np.ndarray]:
    """The blocks of a replay, and then a warning if they are not what was heard."""
    try:
        heard = Source([folder / "output.wav"])
    except HearprocError as error:
        warnings.warn(f"{error} So the replay cannot be checked against it.", HearprocWarning, stacklevel=2)
        yield from replayed
        return
    blocks, difference, power = heard.blocks(), 0.0, 1e-30
    for block in replayed:
        then = next(blocks, block)[: len(block)].astype(np.float64)  # both come in blocks of one size
        difference, power = difference + np.sum((block[: len(then)] - then) ** 2), power + np.sum(then**2)
        yield block
    if difference:
        message = (
            f"The replay differs from {heard.name} by {10 * np.log10(difference / power):.0f} dB. The recording was "
            "made by another release of hearproc, on another model of CPU, or with a stage that has changed since."
        )
        warnings.warn(message, HearprocWarning, stacklevel=2)
