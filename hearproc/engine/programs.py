"""Engines that hear the same sound, with a switch between them. A live run and its replay both run on this."""

from collections import deque
from collections.abc import Iterable, Mapping

import numpy as np

from hearproc.dsp.control_table import MOST_PROGRAMS, Control
from hearproc.dsp.machine.arrays import group_count, real_zeros, to_lanes
from hearproc.dsp.machine.state import count, pin
from hearproc.dsp.path.level_guard import HEADROOM_DB, make_level_guard
from hearproc.dsp.path.output import make_output
from hearproc.dsp.path.stft import windows
from hearproc.dsp.programs import Board, compiled_programs
from hearproc.engine import state_file
from hearproc.engine.assembly import bin_frequencies
from hearproc.engine.core import Engine, run_step
from hearproc.engine.migrations import Snapshot
from hearproc.engine.plans import Pinned, refitted
from hearproc.engine.schedule import Event, as_events, as_table, control_range
from hearproc.errors import HearprocError
from hearproc.settings.config import Config
from hearproc.settings.targets import largest_rise_db, speech_gain_db, usual_gains_db

FIRST_NAME = "a"
_CROSSFADE_S = 0.05
_PLANS = 8  # that are kept for each program; the step may still be on one before the last
_REMEDIES = [Control.INVERTED, Control.EXCLUDED, Control.REORDERED, Control.CAUTIOUS]


def lead_db(config: Config, main: Config) -> float:
    """How much louder its volume and its fitting make speech."""
    return config.output.volume_db + speech_gain_db(config) - main.output.volume_db - speech_gain_db(main)


class Programs:
    """The first of `engines` is heard first. The one named `main` gives the clock, the volume and the saved state.

    What that one had scheduled now goes to all.
    """

    def __init__(self, engines: Mapping[str, Engine], main: str = FIRST_NAME) -> None:
        if len(engines) > MOST_PROGRAMS:
            raise HearprocError(f"There are {len(engines)} programs, and the limit is {MOST_PROGRAMS}.")
        self.names, self.engines, self.main_name, self.main = list(engines), list(engines.values()), main, engines[main]
        self.sample_rate, self.first_configs = self.main.sample_rate, [engine.config for engine in self.engines]
        self.refits: dict[int, Config] = {}  # for a replay: what each scheduled Control.REFIT stands for
        self._kept = [deque([engine.fitted], _PLANS) for engine in self.engines]
        self.channels = max(engine.channels for engine in self.engines)
        self.latency_samples = max(engine.latency_samples for engine in self.engines)
        self.step = compiled_programs()
        events = self.main.pending_events()
        self.main.replace_events([])
        self.board = self._make_board()
        self.replace_events(events)

    def _make_board(self) -> Board:
        engines, main = self.engines, self.config
        offsets, highest = np.zeros((2, len(engines), len(Control)))
        leads_db, bins = (
            np.array([lead_db(engine.config, main) for engine in engines]),
            max(each.bins for each in engines),
        )
        for program, engine in enumerate(engines):
            # What the guard would never let through is taken off here, so that it does not drive the limiter.
            surplus_db = max(leads_db[program] - HEADROOM_DB, 0)
            leads_db[program] -= surplus_db
            offsets[program, Control.VOLUME_DB] = engine.config.output.volume_db - main.output.volume_db - surplus_db
            engine.chain.controls.wanted[Control.VOLUME_DB] -= surplus_db
            engine.chain.fitting.glide.paced[...] = 1
            engine.chain.output.gain[...] *= 10 ** (-surplus_db / 20)
            highest[program] = [control_range(control, engine.config)[1] for control in Control]
            # The microphones are judged as the main program maps them.
            highest[program, _REMEDIES] *= engine.config.microphones == main.microphones
        pads = np.array([self.latency_samples - engine.latency_samples for engine in engines], np.int64)
        ceiling = min(float(engine.chain.output.ceiling) for engine in engines)
        nominal = real_zeros(len(engines), group_count(bins))
        for lanes, engine in zip(nominal, engines, strict=True):
            lanes[: group_count(engine.bins)] = to_lanes(
                10 ** (usual_gains_db(main, bin_frequencies(engine.config)) / 10)
            )
        banks = [engine.config.stft for engine in engines]
        return Board(
            step=self.main.step.address,
            chains=np.array([engine.address for engine in engines], np.int64),
            main=self.names.index(self.main_name),
            origin=self.main.clock,
            clock=count(self.main.clock),
            schedule=as_table([]),
            cursor=count(),
            own=np.array([control.row.own for control in Control], np.int64),
            watched=np.array([control.row.watched for control in Control], np.int64),
            offsets=offsets,
            lowest=np.array([control.row.low for control in Control], np.float64),
            highest=highest,
            heard=count(),
            fade=1 / (_CROSSFADE_S * self.sample_rate),
            weights=np.eye(len(engines))[0],
            gains=np.ones(len(engines)),
            pads=pads,
            rings=np.full((len(engines), 1 << int(pads.max()).bit_length(), 2), 0, np.float32),
            leads_db=leads_db,
            nominal=nominal,
            scales=np.array(
                [
                    1 / (each.frame_samples * np.sum(windows(each.frame_samples, each.hop_samples)[0] ** 2))
                    for each in banks
                ]
            ),
            plans=np.repeat(np.array([[engine.fitted.address] for engine in engines], np.int64), _PLANS, axis=1),
            guard=make_level_guard(
                self.sample_rate, float(self.main.chain.controls.wanted[Control.VOLUME_DB]), leads_db
            ),
            output=make_output(self.sample_rate, 0, 0, ceiling),
        )

    @property
    def config(self) -> Config:
        return self.main.config

    @property
    def clock(self) -> int:
        return int(self.board.clock)

    @property
    def heard(self) -> Engine:
        return self.engines[self.board.heard]

    def prepare_refit(self, source: Config) -> list[tuple[Config, Pinned]]:
        """All take its `levels`. A program with another fitting than the main one's keeps that."""
        prepared = []
        for engine, first in zip(self.engines, self.first_configs, strict=True):
            own = source if engine.config.fitting == self.config.fitting else engine.config
            config = refitted(engine.config, source).model_copy(update={"fitting": own.fitting})
            prepared.append((config, engine.prepare_refit(config, largest_rise_db(config, first))))
        return prepared

    def install_refit(self, number: int, prepared: list[tuple[Config, Pinned]]) -> None:
        """Call when all refits so far have been obeyed. Control.REFIT, with `number`, then brings this one in."""
        for program, (engine, (config, fitted)) in enumerate(zip(self.engines, prepared, strict=True)):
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
            self.install_refit(number, self.prepare_refit(self.refits[number]))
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
        return state_file.snapshot(
            self.main,
            [
                each
                for each in self.pending_events()
                if each.control != Control.PROGRAM and not each.control.row.private
            ],
        )

    def faults(self) -> dict[str, int]:
        """The largest count among the programs."""
        counts = [engine.faults() for engine in self.engines]
        return {name: max(each[name] for each in counts) for name in counts[0]}
