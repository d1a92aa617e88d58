"""Engines that hear the same sound, with a switch between them. A live run and its replay both run on this."""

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
from hearproc.engine.schedule import Event, as_events, as_table, control_range
from hearproc.errors import HearprocError
from hearproc.settings.config import Config
from hearproc.settings.rules import speech_gain_db, usual_gains_db

FIRST_NAME = "a"
_CROSSFADE_S = 0.05
_REMEDIES = [Control.INVERTED, Control.EXCLUDED, Control.REORDERED, Control.CAUTIOUS]


def lead_db(config: Config, main: Config) -> float:
    """How much louder its volume and its fitting make speech."""
    return (
        config.output.volume_db + speech_gain_db(config.fitting) - main.output.volume_db - speech_gain_db(main.fitting)
    )


class Programs:
    """The first of `engines` is heard first. The one named `main` gives the clock, the volume and the saved state.

    What that one had scheduled now goes to all.
    """

    def __init__(self, engines: Mapping[str, Engine], main: str = FIRST_NAME) -> None:
        if len(engines) > MOST_PROGRAMS:
            raise HearprocError(f"There are {len(engines)} programs, and the limit is {MOST_PROGRAMS}.")
        self.names, self.engines, self.main_name, self.main = list(engines), list(engines.values()), main, engines[main]
        self.config, self.sample_rate = self.main.config, self.main.sample_rate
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
            engine.chain.output.gain[...] *= 10 ** (-surplus_db / 20)
            highest[program] = [control_range(control, engine.config)[1] for control in Control]
            # The microphones are judged as the main program maps them.
            highest[program, _REMEDIES] *= engine.config.microphones == main.microphones
        pads = np.array([self.latency_samples - engine.latency_samples for engine in engines], np.int64)
        ceiling = min(engine.chain.output.ceiling for engine in engines)
        nominal = real_zeros(len(engines), group_count(bins))
        for lanes, engine in zip(nominal, engines, strict=True):
            lanes[: group_count(engine.bins)] = to_lanes(
                10 ** (usual_gains_db(main.fitting, bin_frequencies(engine.config)) / 10)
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
            guard=make_level_guard(
                self.sample_rate, float(self.main.chain.controls.wanted[Control.VOLUME_DB]), leads_db
            ),
            output=make_output(self.sample_rate, 0, 0, 0)._replace(ceiling=ceiling),
        )

    @property
    def clock(self) -> int:
        return int(self.board.clock)

    @property
    def heard(self) -> Engine:
        return self.engines[self.board.heard]

    def run(self, block: np.ndarray) -> np.ndarray:
        """As `Engine.run`."""
        output = run_step(self.step.ctypes, self.address, block, self.channels)
        for engine in self.engines:
            engine.stages.raise_interrupt()
        return output

    def pending_events(self) -> list[Event]:
        return as_events(self.board.schedule[self.board.cursor :])

    def replace_events(self, events: Iterable[Event]) -> None:
        """Not while a live stream holds `address`."""
        self.board = self.board._replace(schedule=as_table(events), cursor=count())
        self._words = pin(self.board)
        self.address = self._words.ctypes.data

    def snapshot(self) -> Snapshot:
        return state_file.snapshot(
            self.main, [each for each in self.pending_events() if each.control != Control.PROGRAM]
        )

    def faults(self) -> dict[str, int]:
        """The largest count among the programs."""
        counts = [engine.faults() for engine in self.engines]
        return {name: max(each[name] for each in counts) for name in counts[0]}
