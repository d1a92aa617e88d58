"""Engines that hear the same sound, with a switch between them. A live run and its replay both run on this."""

from collections import deque
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

import numpy as np

from hearproc.dsp.control_table import MOST_PROGRAMS, Control
from hearproc.dsp.machine.state import count, pin
from hearproc.dsp.path.hold import POINTS_HZ, TABLE
from hearproc.dsp.path.output import make_output
from hearproc.dsp.programs import Board, compiled_programs
from hearproc.engine import state_file
from hearproc.engine.core import Engine, run_step
from hearproc.engine.guarding import Guard
from hearproc.engine.migrations import Snapshot
from hearproc.engine.plans import Pinned
from hearproc.engine.schedule import Event, as_events, as_table, control_range
from hearproc.errors import HearprocError
from hearproc.settings.config import Config
from hearproc.settings.sharing import after_refit, differing, within_limits
from hearproc.settings.targets import wearers_gains_db

FIRST_NAME = "a"
_CROSSFADE_S = 0.05
_PLANS = 8  # that are kept for each program; the step may still be on one before the last
_REMEDIES = [Control.INVERTED, Control.EXCLUDED, Control.REORDERED, Control.CAUTIOUS]


class Refit(NamedTuple):
    """Each program's config afterwards, and what the step needs of it."""

    configs: list[Config]
    fitted: list[Pinned]


def _tones_db(engine: Engine) -> np.ndarray:
    return wearers_gains_db(engine.config, POINTS_HZ) + engine.config.output.volume_db


class Programs:
    """The first of `engines` is heard first. The one named `main` gives the clock, the volume and the saved state.

    What that one had scheduled, such as marks, all now follow as they would on a file: it is no command. A program
    owns what it `declared` of sharing.OWNABLE, and what it starts with otherwise than the main one. Each keeps to the
    limits of all.
    """

    def __init__(
        self,
        engines: Mapping[str, Engine],
        main: str = FIRST_NAME,
        declared: Mapping[str, Collection[str]] | None = None,
    ) -> None:
        if len(engines) > MOST_PROGRAMS:
            raise HearprocError(f"There are {len(engines)} programs, and the limit is {MOST_PROGRAMS}.")
        self.names, self.engines, self.main_name, self.main = list(engines), list(engines.values()), main, engines[main]
        self.sample_rate = self.main.sample_rate
        self.owned = {
            name: sorted(differing(engine.config, self.config).union((declared or {}).get(name, ())))
            for name, engine in engines.items()
        }
        # For a replay: what each scheduled Control.REFIT stands for, and for which program if not the main one.
        self.refits: dict[int, Config] = {}
        self.refitted: dict[int, str] = {}
        self._bound = self._within_limits(list(self.configs.values()))
        for engine, config in zip(self.engines, self._bound, strict=True):
            if config is not engine.config:
                engine.start_with(engine.prepare_refit(config))
            engine.chain.fitting.glide.guarded[...] = 1
        self._kept = [deque([engine.fitted], _PLANS) for engine in self.engines]
        self.channels = max(engine.channels for engine in self.engines)
        self.latency_samples = max(engine.latency_samples for engine in self.engines)
        self.step = compiled_programs()
        self.planned = [each._replace(sample=each.sample - self.main.clock) for each in self.main.pending_events()]
        for engine in self.engines:
            taken = (each for each in self.planned if each.value <= control_range(each.control, engine.config)[1])
            engine.replace_events(each._replace(sample=engine.clock + each.sample) for each in taken)
        self.guard = Guard(self.main)
        self.board = self._make_board()
        self.guard.start_with(self.engines[0], self.board.tones_db[0] - _tones_db(self.main))
        self.replace_events([])

    def _make_board(self) -> Board:
        engines, main = self.engines, self.names.index(self.main_name)
        highest = np.array([[control_range(control, each.config)[1] for control in Control] for each in engines], float)
        for row, engine in zip(highest, engines, strict=True):
            # The microphones are judged as the main program maps them.
            row[_REMEDIES] *= engine.config.microphones == self.config.microphones
        pads = np.array([self.latency_samples - engine.latency_samples for engine in engines], np.int64)
        return Board(
            step=self.main.step.address,
            chains=np.array([engine.address for engine in engines], np.int64),
            main=main,
            origin=self.main.clock,
            clock=count(self.main.clock),
            schedule=as_table([]),
            cursor=count(),
            own=np.array([control.row.own for control in Control], np.int64),
            watched=np.array([control.row.watched for control in Control], np.int64),
            starts=np.array([engine.chain.controls.wanted for engine in engines]),
            highest=highest,
            heard=count(),
            lag=2 * self.latency_samples + 5 * self.guard.every,
            waiting=count(),
            fade=1 / (_CROSSFADE_S * self.sample_rate),
            weights=np.eye(len(engines))[0],
            gains=np.ones(len(engines)),
            pads=pads,
            rings=np.full((len(engines), 1 << int(pads.max()).bit_length(), 2), 0, np.float32),
            plans=np.repeat(np.array([[engine.fitted.address] for engine in engines], np.int64), _PLANS, axis=1),
            guard=self.guard.address,
            every=self.guard.every,
            tones_db=np.array([_tones_db(each) for each in engines]),
            first_db=self.main.fitted.plan.known_db + _tones_db(self.main)[..., None],
            more_db=np.zeros(TABLE[:2]),
            output=make_output(self.sample_rate, 0, 0, float(engines[0].chain.output.ceiling)),
        )

    @property
    def configs(self) -> dict[str, Config]:
        return {name: engine.config for name, engine in zip(self.names, self.engines, strict=True)}

    @property
    def config(self) -> Config:
        return self.main.config

    @property
    def clock(self) -> int:
        return int(self.board.clock)

    @property
    def heard_number(self) -> int:
        return int(self.board.heard)

    @property
    def heard(self) -> Engine:
        return self.engines[self.heard_number]

    @property
    def ceiling(self) -> float:
        """Linear."""
        return float(self.board.output.ceiling)

    def _within_limits(self, configs: list[Config]) -> list[Config]:
        return [within_limits(config, configs) for config in configs]

    def prepare_refit(self, source: Config, program: str | None = None) -> Refit:
        """To the `fitting` and `levels` of `source`, for `program` and all that share them with it."""
        configs = list(after_refit(self.configs, self.owned, program or self.main_name, source).values())
        bound = zip(self.engines, self._bound, self._within_limits(configs), strict=True)
        return Refit(configs, [each.fitted if new == old else each.prepare_refit(new) for each, old, new in bound])

    def install_refit(self, number: int, refit: Refit) -> None:
        """Call when all refits so far have been obeyed. Control.REFIT, with `number`, then brings this one in."""
        self._bound = self._within_limits(refit.configs)
        for program, (engine, config, fitted) in enumerate(zip(self.engines, *refit, strict=True)):
            engine.config, engine.fitted = config, fitted
            self._kept[program].append(fitted)
            self.board.plans[program, number % _PLANS] = fitted.address

    def run(self, block: np.ndarray) -> np.ndarray:
        """As `Engine.run`."""
        outputs, start, done = [], self.clock, 0
        table = self.board.schedule[self.board.cursor :] if self.refits else np.zeros((0, 3))
        for row in np.flatnonzero((table[:, 1] == Control.REFIT) & (table[:, 0] < start + len(block))):
            until, number = max(int(table[row, 0]) - start, done), int(table[row, 2])
            outputs.append(run_step(self.step.ctypes, self.address, block[done:until], self.channels))
            self.install_refit(number, self.prepare_refit(self.refits[number], self.refitted.get(number)))
            done = until
        outputs.append(run_step(self.step.ctypes, self.address, block[done:], self.channels))
        for engine in self.engines:
            engine.stages.raise_interrupt()
        return np.concatenate(outputs)

    def pending_events(self) -> list[Event]:
        return as_events(self.board.schedule[self.board.cursor :])

    def replace_events(self, events: Iterable[Event]) -> None:
        """Not while a live stream holds `address`."""
        self.board = self.board._replace(schedule=as_table(events), cursor=count())
        self._words = pin(self.board)
        self.address = self._words.ctypes.data

    def snapshot(self) -> Snapshot:
        events = [
            each for each in self.pending_events() if each.control != Control.PROGRAM and not each.control.row.private
        ]
        state = state_file.snapshot(self.main, events)
        state.header["controls"]["balance_db"] = [self.guard.value(Control.BALANCE_DB)] * 2  # which the guard applies
        return state

    def faults(self) -> dict[str, int]:
        """The largest count among the programs."""
        counts = [engine.faults() for engine in self.engines]
        return {name: max(each[name] for each in counts) for name in counts[0]}
