"""Single kernels against NumPy, and the named scalars of a state."""

from typing import NamedTuple

import numpy as np
import pytest
from kernels import call
from numba.core.errors import TypingError

from hearproc.dsp import hermitian
from hearproc.dsp.control_table import Control
from hearproc.dsp.controls import glide, make_controls
from hearproc.dsp.machine.compiler import kernel
from hearproc.dsp.machine.state import Count, Number, count, number
from hearproc.dsp.machine.stored import stores
from hearproc.dsp.paper.health import guard, make_health

random = np.random.default_rng(0)


def complex_noise(*shape):
    return random.standard_normal(shape) + 1j * random.standard_normal(shape)


def test_a_factor_solves_as_numpy_does():
    root, x, out = complex_noise(8, 4, 6), complex_noise(8, 4), np.zeros((8, 4), complex)
    matrix = root @ root.conj().mT
    factor, expected = matrix.copy(), np.linalg.solve(matrix, x[..., None])[..., 0]
    assert call(hermitian.factorise, factor, 4) == pytest.approx(np.linalg.det(matrix).real ** -0.5, rel=1e-4)
    assert call(hermitian.solve, factor, 4, x, out) == pytest.approx((x.conj() * expected).sum(axis=1).real, rel=1e-4)
    assert out == pytest.approx(expected, rel=1e-3)


def test_lanes_go_in_and_come_out():
    x, y, matrix, mask = complex_noise(8, 3), complex_noise(8, 3), complex_noise(8, 3, 3), np.arange(8) < 3
    assert call(hermitian.inner, x, y) == pytest.approx((x.conj() * y).sum(axis=1), rel=1e-5)
    call(hermitian.clear, matrix, mask)
    assert np.array_equal(np.tril(matrix).any(axis=(1, 2)), ~mask)


def test_the_guard_replaces_only_the_bin_that_is_not_finite():
    health, values, fallback = make_health(16), np.ones((8, 2), complex), np.full((8, 2), 2j)
    values[5, 1] = np.nan
    call(guard, health, 1, values, fallback)
    assert np.array_equal(values[:, 0], np.where(np.arange(8) == 5, 2j, 1))
    assert np.flatnonzero(health.faulty).tolist() == [13]


def test_controls_glide_and_rest_as_their_rows_say():
    controls = make_controls(0.01, {})
    controls.wanted[[Control.BYPASS, Control.MUTE, Control.LOOK_DEG]] = 1, 1, 30
    call(glide, controls)
    assert controls.current[[Control.BYPASS, Control.MUTE, Control.LOOK_DEG]] == pytest.approx([0.2, 1, 30])
    call(glide, controls)
    assert np.isnan(controls.current[Control.LOOK_DEG])


class Tally(NamedTuple):
    step: float
    calls: Count
    total: Number


def test_a_kernel_assigns_variables_and_never_constants():
    @kernel
    def advance(state: Tally) -> float:
        state.calls += 1
        state.total += state.step
        return state.total

    @kernel
    def meddle(state: Tally) -> None:
        state.step = 2.0

    state = Tally(0.5, count(), number(1))
    assert [call(advance, state), call(advance, state), state.calls] == [1.5, 2, 2]
    with pytest.raises(TypingError, match="step cannot be assigned"):
        call(meddle, state)


def test_storing_a_field_that_is_not_there_is_an_error():
    with pytest.raises(TypeError, match="no field totl"):
        stores(totl="total")(Tally)
