"""Applying a fitting: lowering, the compressor's gains, the earphones' correction, the tone controls and the MPO.

It adds no delay. A steep gain is a long filter, and a short synthesis window distorts under one. So with a short hop
the ears are first synthesised, and then filtered by a second bank whose window is flat. That bank looks ahead into the
half-finished samples.
"""

import math
from typing import NamedTuple

import numpy as np

from hearproc.dsp.control_table import Control
from hearproc.dsp.controls import Controls
from hearproc.dsp.frames import Frames
from hearproc.dsp.machine.arrays import Complex2, Doubles2, Real2, complex_zeros, real_zeros
from hearproc.dsp.machine.compiler import inline, kernel, section
from hearproc.dsp.machine.cpu import call_address
from hearproc.dsp.machine.lanes import Lanes, complex_of, exp, imaginary, nearest_whole, power, real
from hearproc.dsp.machine.state import Count, absent, count
from hearproc.dsp.machine.stored import Stored, stores
from hearproc.dsp.path.compressor import choose_gains
from hearproc.dsp.path.fitting_bands import NEPERS_PER_DB, FittingBands, has_short_hop, log_filters, log_gains
from hearproc.dsp.path.hold import Hold, look_up, make_hold
from hearproc.dsp.path.lowering import Lowering, follow_lowering, make_lowering
from hearproc.dsp.path.mpo import find_peaks, hold_bands, hold_peaks
from hearproc.dsp.path.output import OutputStage
from hearproc.dsp.path.refit import Glide, Plan, fade_step, follow_plan, make_glide, plan_at
from hearproc.dsp.path.stft import Grid, Stft, analyse, make_stft, synthesise

_BASS_HZ, _TREBLE_HZ = (250, 750), (1500, 4000)  # each shelf's slope lies between these


@stores(bank="fitting", running=Stored("refit_running", limits=(0, 1)))
class Fitting(NamedTuple):
    glide: Glide
    hold: Hold
    lowering: Lowering
    shelves: Complex2  # (groups, 2): the log of each bin's gain, for 1 dB of bass and of treble
    running: Count  # whether the last hop was filtered
    powers: Real2  # (groups, 2)
    gains: Complex2  # (groups, 2); their logs until they are final
    bank: Stft  # absent with a long hop
    spectrum: Complex2  # (groups, 2), of that bank


def shelves_db(frequencies_hz: np.ndarray) -> np.ndarray:
    """(frequencies, 2), for 1 dB of bass and of treble."""
    position = np.log(np.maximum(frequencies_hz, 1))
    return np.stack([np.interp(position, np.log(_BASS_HZ), (1, 0)), np.interp(position, np.log(_TREBLE_HZ), (0, 1))], 1)


def make_fitting(grid: Grid, plan: Plan, address: int) -> Fitting:
    """`plan` is pinned at `address`."""
    pair = _flat_windows(grid.zones * grid.frame, grid.zones * grid.hop)
    return Fitting(
        glide=make_glide(grid.groups, address),
        hold=make_hold(grid),
        lowering=make_lowering(grid, plan.lowering_start_hz, plan.lowering_ratio),
        shelves=log_filters(grid, shelves_db(grid.frequencies_hz)),
        running=count(plan.in_use),
        powers=real_zeros(grid.groups, 2),
        gains=complex_zeros(grid.groups, 2),
        bank=make_stft(grid, 2, pair) if has_short_hop(grid) else absent(Stft),
        spectrum=complex_zeros(grid.groups, 2),
    )


def _flat_windows(frame: int, hop: int) -> tuple[np.ndarray, np.ndarray]:
    """The last hop has had only the falling half of a Hann window so far, which the analysis window undoes."""
    rise = np.sin(np.pi / 2 * (np.arange(hop // 4) + 0.5) / (hop // 4)) ** 2
    analysis = np.concatenate([np.ones(frame - hop), np.cos(np.pi / 2 * np.arange(hop) / hop) ** -2])
    analysis[-len(rise) :] *= 1 - rise
    return analysis, np.concatenate([rise, np.ones(hop - len(rise)), 1 - rise, np.zeros(hop - len(rise))])


@inline
def _exponential(x: Lanes) -> Lanes:
    """Of complex lanes: a series for an eighth of the angle, squared three times."""
    angle = (imaginary(x) - math.tau * nearest_whole(imaginary(x) * (1 / math.tau))) * 0.125
    squared = angle * angle
    cosine = 1 - squared * (1 / 2 - squared * (1 / 24 - squared * (1 / 720)))
    turn = complex_of(cosine, angle * (1 - squared * (1 / 6 - squared * (1 / 120 - squared * (1 / 5040)))))
    for _ in range(3):
        turn *= turn
    return turn * exp(real(x))


@kernel
def _amplify(state: Fitting, ears: Complex2) -> None:
    for group in range(len(ears)):
        for ear in range(2):
            ears[group, ear] *= state.gains[group, ear]


@kernel
def _filter_output(state: Fitting, main: Stft, end: int) -> None:
    bank, hop, last = state.bank, main.hop, len(main.pending) - 1
    for n in range(2 * hop):
        bank.recent[(end - 2 * hop + n) & last] = main.pending[(end + n) & last]
    analyse(bank, end, state.spectrum)
    _amplify(state, state.spectrum)
    synthesise(bank, end, state.spectrum)
    for n in range(end, end + hop):
        if state.running:  # the first hop lacks its overlap with the one before
            main.pending[n & last] = bank.pending[n & last]
        bank.pending[n & last] = 0


@kernel
def _add_bands(logs: Complex2, bands: FittingBands, gains_db: Doubles2) -> None:
    for group in range(len(logs)):
        left, right = log_gains(bands, group, gains_db)
        logs[group, 0] += left
        logs[group, 1] += right


@inline
def _recalibration_db(plan: Plan, output: OutputStage) -> float:
    """What a refit has changed of the calibration. It is applied here, so that it comes together with its hold."""
    change_db = plan.calibration_db - 20 * math.log10(output.calibration)
    return change_db if abs(change_db) > 1e-9 else 0.0


@kernel
def _prescribe(state: Fitting, plan: Plan, controls: Controls, output: OutputStage, ears: Complex2) -> None:
    hold, now = state.hold, controls.current
    for group in range(len(ears)):
        for ear in range(2):
            state.powers[group, ear] = power(ears[group, ear]) * plan.microphones[group, ear]
    choose_gains(plan.compressor, plan.bands, state.powers)
    balance, level = NEPERS_PER_DB * now[Control.BALANCE_DB], NEPERS_PER_DB * _recalibration_db(plan, output)
    for group in range(len(ears)):
        tone = state.shelves[group, 0] * now[Control.BASS_DB] + state.shelves[group, 1] * now[Control.TREBLE_DB] + level
        state.gains[group, 0] = plan.correction[group, 0] + tone + min(-balance, 0.0)
        state.gains[group, 1] = plan.correction[group, 1] + tone + min(balance, 0.0)
    _add_bands(state.gains, plan.bands, plan.compressor.gain_db)
    if hold.holding:
        look_up(hold, plan.places, plan.compressor.level_db, plan.bands.full_scale_db_spl)
        _add_bands(state.gains, hold.points, hold.gains_db)
    fade_step(state.glide, state.gains)


@kernel
def _hold_to_mpo(state: Fitting, plan: Plan, output: OutputStage, ears: Complex2) -> None:
    for group in range(len(ears)):
        for ear in range(2):
            gain = exp(2 * real(state.gains[group, ear])) * plan.mpo.earphones[group, ear]
            state.powers[group, ear] = power(ears[group, ear]) * gain
    volume_db = 20 * math.log10(max(output.gain, output.volume))
    hold_bands(plan.mpo, plan.bands, state.powers, volume_db - _recalibration_db(plan, output))
    _add_bands(state.gains, plan.bands, plan.mpo.gain_db)


@kernel
def _find_gains(state: Fitting, plan: Plan, controls: Controls, output: OutputStage, ears: Complex2) -> None:
    _prescribe(state, plan, controls, output, ears)
    if plan.mpo.active:
        _hold_to_mpo(state, plan, output, ears)
    for group in range(len(ears)):
        for ear in range(2):
            state.gains[group, ear] = _exponential(state.gains[group, ear])
    if plan.mpo.active:
        find_peaks(plan.mpo, state.powers, ears, state.gains)


@section
def lower_frequencies(state: Fitting, frames: Frames, hop_s: float) -> None:
    plan = plan_at(state.glide.plan)
    if not state.glide.fresh + state.glide.fading:  # treble may return only once what is held of it is in place
        follow_lowering(state.lowering, plan.lowering_start_hz, plan.lowering_ratio, hop_s)
    if state.lowering.amount and state.lowering.code:
        call_address(state.lowering.code, (state.lowering, frames))


@kernel
def fit_and_synthesise(
    state: Fitting, controls: Controls, output: OutputStage, main: Stft, end: int, ears: Complex2
) -> None:
    """Amplify `ears` (groups, 2) in place, and add them to the output of `main`. With nothing to do, it only adds."""
    plan, now = plan_at(state.glide.plan), controls.current
    toned = abs(now[Control.BASS_DB]) + abs(now[Control.TREBLE_DB]) + abs(now[Control.BALANCE_DB]) > 0
    follow_plan(state.glide, state.hold, output, controls.hop_s)
    needed = plan.in_use != 0 or state.glide.busy != 0 or toned or _recalibration_db(plan, output) != 0
    running = needed or state.running != 0  # once more, so that the last gain fades to none
    banked = running and state.bank.hop > 0
    if running:
        _find_gains(state, plan, controls, output, ears)
    if banked:
        synthesise(main, end, ears)
        _filter_output(state, main, end)
    if running:
        _amplify(state, ears)
    if not banked:
        synthesise(main, end, ears)
    if plan.mpo.active:
        hold_peaks(plan.mpo, main, end)
    state.running = needed
