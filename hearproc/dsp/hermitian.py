"""Small Hermitian matrices, eight bins at a time. Only the lower triangle is stored and read."""

from hearproc.dsp.machine.arrays import Complex1, Complex2
from hearproc.dsp.machine.compiler import inline, kernel
from hearproc.dsp.machine.lanes import Lanes, conj, maximum, multiply_add, power, real, spread, sqrt, where

TINY = 1e-30
SILENCE = 1e-20  # a bin with less power than this teaches nothing, and nothing is forgotten meanwhile
USUAL = 4  # microphones; the hottest loops have a copy for this length, which the compiler unrolls


@inline
def squared_norm(x: Complex1) -> Lanes:
    result = spread(0)
    for i in range(len(x)):
        result += power(x[i])
    return result


@inline
def _inner(x: Complex1, y: Complex1, size: int) -> Lanes:
    result = conj(x[0]) * y[0]
    for i in range(1, size):
        result = multiply_add(conj(x[i]), y[i], result)
    return result


@inline
def inner(x: Complex1, y: Complex1) -> Lanes:
    """xᴴy"""
    return _inner(x, y, USUAL) if len(x) == USUAL else _inner(x, y, len(x))


@inline
def mean_diagonal(a: Complex2) -> Lanes:
    result = spread(0)
    for i in range(len(a)):
        result += real(a[i, i])
    return result * (1 / len(a))


@inline
def accumulate(a: Complex2, keep: Lanes, weight: Lanes, x: Complex1) -> None:
    """A ← keep A + weight x xᴴ"""
    for i in range(len(x)):
        scaled = weight * x[i]
        for j in range(i + 1):
            a[i, j] = multiply_add(scaled, conj(x[j]), keep * a[i, j])


@kernel
def combine(out: Complex2, alpha: Lanes, a: Complex2, beta: Lanes, b: Complex2) -> None:
    """out ← α A + β B"""
    for i in range(len(a)):
        for j in range(i + 1):
            out[i, j] = alpha * a[i, j] + beta * b[i, j]


@inline
def load_diagonal(a: Complex2, amount: Lanes) -> None:
    for i in range(len(a)):
        a[i, i] = a[i, i] + amount


@kernel
def clear(a: Complex2, mask: Lanes) -> None:
    for i in range(len(a)):
        for j in range(i + 1):
            a[i, j] = where(mask, 0, a[i, j])


@kernel
def factorise(a: Complex2, size: int) -> Lanes:
    """Replace the leading `size` rows of A = L Lᴴ by L, with its diagonal inverted. Returns 1 / det L."""
    result = spread(1)
    for i in range(size):
        diagonal = real(a[i, i])
        pivot = diagonal
        for j in range(i):
            entry = a[i, j]
            for k in range(j):
                entry -= a[i, k] * conj(a[j, k])
            a[i, j] = entry * real(a[j, j])
            pivot -= power(a[i, j])
        # Floored, because rounding can take the pivot of a singular matrix below zero.
        a[i, i] = 1 / sqrt(maximum(pivot, 1e-7 * diagonal + TINY))
        result *= real(a[i, i])
    return result


@inline
def _whiten(factor: Complex2, size: int, x: Complex1, out: Complex1) -> Lanes:
    result = spread(0)
    for i in range(size):
        entry = x[i]
        for j in range(i):
            entry -= factor[i, j] * out[j]
        entry *= real(factor[i, i])
        out[i] = entry
        result += power(entry)
    return result


@kernel
def whiten(factor: Complex2, size: int, x: Complex1, out: Complex1) -> Lanes:
    """out ← L⁻¹x. Returns its squared norm, xᴴA⁻¹x."""
    return _whiten(factor, USUAL, x, out) if size == USUAL else _whiten(factor, size, x, out)


@kernel
def solve(factor: Complex2, size: int, x: Complex1, out: Complex1) -> Lanes:
    """out ← A⁻¹x, which may be x itself. Returns xᴴA⁻¹x."""
    result = whiten(factor, size, x, out)
    for i in range(size - 1, -1, -1):
        entry = out[i]
        for j in range(i + 1, size):
            entry -= conj(factor[j, i]) * out[j]
        out[i] = entry * real(factor[i, i])
    return result


@kernel
def distortionless(factor: Complex2, rtf: Complex1, weights: Complex1, filters: Complex2) -> Lanes:
    """weights ← A⁻¹v / vᴴA⁻¹v, and each ear's row of `filters` ← those times conj(v) there. Returns vᴴA⁻¹v."""
    response = solve(factor, len(rtf), rtf, weights) + TINY
    inverse = 1 / response
    for m in range(len(rtf)):
        weights[m] *= inverse
        for ear in range(2):
            filters[ear, m] = weights[m] * conj(rtf[ear])
    return response


@kernel
def multiply(a: Complex2, x: Complex1, out: Complex1) -> None:
    """out ← A x"""
    for i in range(len(x)):
        entry = real(a[i, i]) * x[i]
        for j in range(i):
            entry = multiply_add(a[i, j], x[j], entry)
        for j in range(i + 1, len(x)):
            entry = multiply_add(conj(a[j, i]), x[j], entry)
        out[i] = entry


@kernel
def refine_rtf(rtf: Complex1, covariance: Complex2, whitening: Complex2, iterations: int, work: Complex2) -> None:
    """Covariance whitening by power iterations, v ← R R_v⁻¹ v, from the factor of R_v. `rtf` keeps unit norm.

    R_v should have a mean diagonal near 1. Where R is zero, `rtf` stays as it is.
    """
    size = len(rtf)
    scale = 1 / (mean_diagonal(covariance) + TINY)
    for _ in range(iterations):
        solve(whitening, size, rtf, work[0])
        multiply(covariance, work[0], work[1])
        for i in range(size):
            work[1, i] = work[1, i] * scale
        length = sqrt(squared_norm(work[1]))
        inverse = 1 / length
        for i in range(size):
            rtf[i] = where(length > 1e-15, work[1, i] * inverse, rtf[i])
