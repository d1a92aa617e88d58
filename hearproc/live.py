"""The public live interface."""

import atexit
import logging
import math
import os
import threading
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from numbers import Real
from pathlib import Path
from typing import Any, Self

import numpy as np

from hearproc.devices.blinding import LOCKED_CONTROLS, blinded_signals, blinded_value, refusal
from hearproc.devices.lineup import Program, input_sound, line_up, open_input
from hearproc.devices.logbook import Logbook
from hearproc.devices.osc import OscServer
from hearproc.devices.routes import choose_route, period_s
from hearproc.devices.run import LiveRun, Phase
from hearproc.devices.status import status_of
from hearproc.devices.workers.crew import Crew
from hearproc.devices.workers.deadlines import with_deadlines
from hearproc.dsp.control_table import Control
from hearproc.engine.guarding import InForce
from hearproc.engine.named_controls import checked_command, checked_value, control_named
from hearproc.engine.plans import refitted
from hearproc.engine.programs import Programs
from hearproc.engine.readouts import gain_in_force
from hearproc.engine.runs import prepare
from hearproc.engine.schedule import Event, Marks
from hearproc.engine.signals import read_signals
from hearproc.engine.stages import python_places
from hearproc.engine.state_archive import write_snapshot
from hearproc.errors import HearprocError, HearprocWarning
from hearproc.files.field_log import FieldLog
from hearproc.files.overwriting import check_state_output, write_config
from hearproc.files.ratings import Judgement, add_judgement, check_judgement
from hearproc.files.recording import check_new_folder
from hearproc.settings.config import Config
from hearproc.settings.reach import warn_of_limits

_POLL_S = 0.05

File = str | os.PathLike[str]


def _whole(name: str, value: Any, most: int) -> int:
    """Matlab passes every number as a float."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= most or float(value) % 1:
        raise HearprocError(f"{name} must be a whole number from 0 to {most}, but is {value!r}.")
    return int(float(value))


def _text(value: object) -> str:
    return f"{float(value):g}" if isinstance(value, Real) else str(value)


class Live:
    """A live stream, which plays from when it is made until `close`, or the end of a `with` block.

    Only `wait` blocks for long. Any thread may call any method. The arguments are the options of `hearproc live`:
    `programs` maps names to further configs, presets or files, and `config` itself is the program "a". `noise`,
    `interferers` and `looks` are as for `process_files`. `controls` is called just before the first sound, for
    controls to set then.
    """

    def __init__(
        self,
        config: Config,
        device: str | int | None = None,
        input: File | None = None,
        programs: Mapping[str, Program] | None = None,
        record: File | None = None,
        *,
        blind: bool = False,
        osc: int | str | None = None,
        osc_reply: int | None = None,
        output_device: str | int | None = None,
        sample_rate: int | None = None,
        period: int = 0,
        load_state: File | None = None,
        noise: tuple[float, float] | None = None,
        interferers: Sequence[tuple[float, float]] = (),
        looks: Sequence[tuple[float, float]] = (),
        controls: Callable[[], Mapping[str, float]] | None = None,
        watch: bool = False,
        reconnect: bool = False,
        log: File | None = None,
    ) -> None:
        if not isinstance(config, Config):
            raise HearprocError(f"Live needs a Config from hearproc.load_config, but got {config!r}.")
        period, sample_rate = _whole("period", period, 2**16), sample_rate and _whole("sample_rate", sample_rate, 2**20)
        reply_port = None if osc_reply is None else _whole("osc_reply", osc_reply, 2**16 - 1)
        if reply_port is not None and osc is None:
            raise HearprocError("A reply port for OSC needs a port to listen on. Give --osc too.")
        lineup = line_up(config, programs or {}, blind=blind, looped=input is None)
        folder, state = (None if path is None else Path(path) for path in (record, load_state))
        if folder:
            check_new_folder(folder)
        field_log = None if log is None else FieldLog(Path(log))
        source = None if input is None else open_input(Path(input), lineup)
        inputs = max(max(each.inputs()) for each in lineup.configs.values())
        devices = (None if each is None else _text(each) for each in (device, output_device))
        route = choose_route(config, next(devices), next(devices), sample_rate, 0 if source else inputs)
        rate, marks = route.sample_rate, Marks(noise, interferers, looks)
        configs = {
            name: with_deadlines(each, period_s(route, period)) if python_places(each) else each
            for name, each in lineup.configs.items()
        }
        engines = {
            name: prepare(each, rate, marks, state=state) if name == lineup.main else prepare(each, rate, Marks())
            for name, each in configs.items()
        }
        sound = input_sound(source, inputs, rate) if source else None
        self._lock, self._stopping = threading.RLock(), threading.Event()
        self._refit_lock, self._ratings_lock = threading.Lock(), threading.Lock()
        self._feedback = config.feedback  # as it was given; this run's own is settled for its input and first fitting
        with ExitStack() as on_failure:
            crew = Crew(engines, watch=watch)
            on_failure.callback(crew.close)
            together = Programs(engines, lineup.main, lineup.declared)
            first = [checked_command(*each, config, configs) for each in (controls() if controls else {}).items()]
            together.replace_events(Event(together.clock, *each) for each in first)
            if len({engine.latency_samples for engine in engines.values()}) > 1:
                message = "The programs' delays differ, so the shorter ones are padded to the longest, %.1f ms."
                logging.getLogger("hearproc").warning(message, 1000 * together.latency_samples / rate)
            self._osc = None if osc is None else OscServer(_text(osc), reply_port)
            if self._osc:
                on_failure.callback(self._osc.close)
            self._run = LiveRun(together, crew, route, period, sound, folder, lineup.key, reconnect=reconnect)
            on_failure.pop_all()
        self._logbook = field_log and Logbook(self._run, field_log)
        self._poller = threading.Thread(target=self._poll, name="hearproc meters", daemon=True)
        self._poller.start()
        if self._osc:
            self._osc.serve(self)
        atexit.register(self.close)

    @property
    def config(self) -> Config:
        return self._run.programs.config

    @property
    def programs(self) -> list[str]:
        """Their names, in the order of their numbers."""
        return list(self._run.programs.names)

    @property
    def key(self) -> dict[str, str] | None:
        """If blinded, the name of the program behind each of "a", "b" and so on."""
        return self._run.key and dict(self._run.key)

    @property
    def osc_address(self) -> tuple[str, int] | None:
        """The host and the port. With `osc=0`, the system chooses the port."""
        return self._osc.address if self._osc else None

    def set(self, name: str, value: float | str | Sequence[int]) -> str | None:
        """Change a control at the next callback. A value out of its range is refused, and the level rises slowly.

        If the volume, the bass or the treble will stop short of `value`, it returns why. A mute is obeyed for as long
        as any sound can come.
        """
        control, number = checked_command(name, value, self.config, self._run.programs.configs)
        if self._run.key and control in LOCKED_CONTROLS:
            raise refusal(name)
        with self._lock:
            return self._run.set(control, number)

    def get(self, name: str) -> Any:
        """A control's value: a name for `program`, and otherwise a float. `look_deg` is NaN while there is no look.

        If blinded, so is each control that a program has for itself.
        """
        with self._lock:
            value = self._run.value(control := control_named(name))
        value = blinded_value(control, value) if self._run.key else value
        return self.programs[int(value)] if control == Control.PROGRAM else value

    def allow_louder(self) -> None:
        """Let the volume, or a refit, rise to 5 dB over the level now, past the usual limit."""
        with self._lock:
            self._run.allow_louder()

    def config_of(self, program: str) -> Config:
        """With its latest fitting. Not while blinded."""
        return self._run.programs.configs[self._unblinded(program)]

    def in_force(self) -> InForce:
        """What decides the gain that is heard just now. Not while blinded."""
        with self._lock:
            name, heard = self._unblinded(self.get("program")), self._run.heard
            return gain_in_force(heard, name, self._run.as_set(heard))

    def refit(self, config: Config, program: str | None = None) -> str | None:
        """Glide to that config's `fitting` and `levels`, under the level guard. Nothing is unlearnt.

        It goes to `program`, or else the first config's, and to all that share a fitting with that one. If the gain
        that is heard will stop short, it returns why.
        """
        programs = self._run.programs
        name = programs.main_name if program is None else self._unblinded(program)
        with self._refit_lock:  # not the other one: preparing takes a while, and a mute must not wait for it
            warn_of_limits(config := refitted(programs.configs[name], config))
            prepared = programs.prepare_refit(config, name)
            with self._lock:
                self._run.refit(prepared, config, name)
                short_db = self.status()["refit_short_db"]
        message = "The level guard holds this fitting up to {:.0f} dB short, until louder is allowed."
        return message.format(short_db) if short_db else None

    def save_config(self, path: File, program: str | None = None) -> str | None:
        """Write the config of `program`, or else the first, with its latest fitting and controls. Also after the end.

        If a run from that file would be louder than this one, it warns, and returns why.
        """
        programs = self._run.programs
        name = programs.main_name if program is None else self._unblinded(program)
        engine = programs.engines[programs.names.index(name)]
        with self._lock:
            self._run.settle()
            config, short_db = self._run.as_set(engine), programs.guard.unheard_db(engine, self._run.heard)
        write_config(config.model_copy(update={"feedback": self._feedback}), Path(path))
        if not short_db:
            return None
        message = (
            f"The level guard held this fitting short, so {path} starts up to {short_db:.0f} dB louder than was heard. "
            "Start it with a lower output.volume_db."
        )
        warnings.warn(message, HearprocWarning, stacklevel=2)
        return message

    def rate(self, program: str, rating: float, comment: str = "") -> None:
        """Write a rating of a program, from 0 to 10, into the recording's ratings.csv and the field log."""
        if isinstance(rating, bool) or not isinstance(rating, Real) or not 0 <= rating <= 10:  # type: ignore[operator]
            raise HearprocError(f"A rating is a number from 0 to 10, but got {rating!r}.")
        self._judge(Judgement("rating", self._named(program), "", float(rating), comment))

    def prefer(self, program: str, other: str, comment: str = "", *, equal: bool = False) -> None:
        """Write there that `program` is preferred to `other`, or that they are `equal`."""
        if self._named(program) == self._named(other):
            raise HearprocError("A preference needs two different programs.")
        kind = "equal" if equal else "preference"
        self._judge(Judgement(kind, self._named(program), self._named(other), None, comment))

    def comment(self, program: str, comment: str) -> None:
        """Write there a comment on a program, with no rating."""
        self._judge(Judgement("comment", self._named(program), "", None, comment))

    def status(self) -> dict[str, Any]:
        """Counts, load, meters and alerts, as values that JSON can hold. It also works after the end."""
        with self._lock:
            status = status_of(self._run)
        if self._logbook and self._logbook.failure:
            status["alerts"].append(f"{self._logbook.failure} The sound goes on.")
        judged = bool(self._run.recorder or self._logbook)
        return status | {"osc": self.osc_address and list(self.osc_address), "takes_ratings": judged}

    def signals(self) -> dict[str, np.ndarray]:
        """As `Processor.signals`, of the program that is heard. The arrays may be from neighbouring frames.

        If blinded, all but the microphones' are NaN.
        """
        with self._lock:
            if self._run.key:
                return blinded_signals(read_signals(self._run.programs.main))
            return read_signals(self._run.heard)

    def save_state(self, path: File) -> None:
        """Save what `config`'s program has learnt. The sound goes on. It also works after the end."""
        check_state_output(Path(path))
        with self._lock:
            state = self._run.snapshot()
        write_snapshot(state, Path(path))

    def wait(self, seconds: float = math.inf) -> None:
        """Return when so much more sound has been played. Raises HearprocError if the device stops for good."""
        until_s = self._run.elapsed_s + seconds
        if self._run.phase != Phase.WAITING:
            self._run.check_playing()
        while (left_s := until_s - self._run.elapsed_s) > 0 and not self._stopping.is_set():
            time.sleep(min(max(left_s, 0.001), _POLL_S))
            if trouble := self._run.trouble:
                raise HearprocError(trouble)

    def close(self) -> None:
        """Fade out, stop, and finish the recording. Further calls do nothing."""
        atexit.unregister(self.close)
        self._stopping.set()
        if self._osc:
            self._osc.close()
        self._poller.join()
        with self._lock:
            if self._run.phase == Phase.CLOSED:
                return
            self._run.close()
        self._keep_log()
        if self._run.recorder and (failure := self._run.recorder.failure):
            warnings.warn(
                f"The recording stopped early: {failure}. What it holds is valid.", HearprocWarning, stacklevel=2
            )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _named(self, program: str) -> str:
        return self.programs[int(checked_value(Control.PROGRAM, program, self.config, self.programs))]

    def _unblinded(self, program: str) -> str:
        if self._run.key:
            raise refusal("One program's config")
        return self._named(program)

    def _judge(self, judgement: Judgement) -> None:
        self._run.check_playing()
        if not (self._run.recorder or self._logbook):
            raise HearprocError(
                "Ratings and preferences go into the recording, and this run has none. Add --record, or --log."
            )
        check_judgement(judgement)
        with self._ratings_lock:
            if self._run.recorder:
                add_judgement(self._run.recorder.folder, self._run.elapsed_s, judgement)
            if self._logbook:
                self._logbook.add_judgement(judgement)

    def _keep_log(self) -> None:
        if self._logbook:
            with self._lock:
                self._logbook.look()
            with self._ratings_lock:
                self._logbook.write()

    def _poll(self) -> None:
        while not self._stopping.wait(_POLL_S):
            with self._lock:
                self._run.poll()
            self._keep_log()
