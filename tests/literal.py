"""The paper's equations as they stand, in float64: sums and direct solves, with no recursive inverse."""

import numpy as np


def window(frame):
    return np.sqrt(0.5 - 0.5 * np.cos(2 * np.pi * np.arange(frame) / frame))[:, None]


def stft(x, frame):
    """(samples, M) → (frames, bins, M), a half frame apart. Frame t ends with sample (t + 1) hop − 1."""
    hop = frame // 2
    padded = np.pad(x.astype(np.float64), ((hop, 0), (0, 0)))
    frames = [padded[start : start + frame] for start in range(0, len(x) - hop + 1, hop)]
    return np.fft.rfft(np.array(frames) * window(frame), axis=1)


def istft(spectra):
    hop = spectra.shape[1] - 1
    x = np.zeros(((len(spectra) + 1) * hop, spectra.shape[2]))
    for t, frame in enumerate(np.fft.irfft(spectra, axis=1)):
        x[t * hop : (t + 2) * hop] += frame * window(2 * hop)
    return x[hop:-hop]


def hermitian(a):
    return a.conj().swapaxes(-1, -2)


def stack(y, length, delay):
    """ȳ as (frames, bins, N, 1), with the current frame first."""
    padded = np.concatenate([np.zeros((length, *y.shape[1:])), y])
    return np.concatenate([padded[length - lag :][: len(y)] for lag in (0, *range(delay, length))], axis=2)[..., None]


def outer_sum(vectors, weights):
    """Σ w x xᴴ over the frames of (frames, bins, size, 1)."""
    scaled = vectors[..., 0] * np.sqrt(weights)[..., None]
    return scaled.transpose(1, 2, 0) @ scaled.conj().transpose(1, 0, 2)


def mimo_wpe(r, m):
    prediction = np.linalg.solve(r[:, m:, m:], r[:, m:, :m])
    return np.concatenate([np.broadcast_to(np.eye(m), (len(r), m, m)), -prediction], axis=1)


def covariance_whitening(source, others):
    """The RTF, up to scale, from the principal generalised eigenvector."""
    root = np.linalg.cholesky(others)
    whitened = np.linalg.solve(root, hermitian(np.linalg.solve(root, source)))
    return root @ np.linalg.eigh(whitened)[1][..., -1:]


def solution(r, rtfs, beta, slack=0):
    """h = R⁻¹C (CᴴR⁻¹C)⁻¹ B Cᴴe of both ears, as (bins, N, 2)."""
    size, ears, interfering = r.shape[1], [], np.arange(len(rtfs)) > 0
    for ear in 0, 1:
        c = np.concatenate([v / v[:, ear : ear + 1] for v in rtfs], axis=2)
        c = np.pad(c, ((0, 0), (0, size - c.shape[1]), (0, 0)))
        rc, scaling = np.linalg.solve(r, c), np.diag(np.where(interfering, beta, 1))
        gram = hermitian(c) @ rc * (1 + slack * np.diag(interfering))
        ears.append(rc @ np.linalg.solve(gram, scaling @ hermitian(c) @ np.eye(size)[:, ear : ear + 1]))
    return np.concatenate(ears, axis=2)


class PowerIterations:
    """The departures of docs/algorithm.md in how an RTF is found, in place of `covariance_whitening`."""

    def __init__(self, iterations):
        self.iterations, self.rtf = iterations, None

    def __call__(self, source, others):
        m = source.shape[1]
        others = others + 1e-6 * np.trace(others, axis1=1, axis2=2)[:, None, None] / m * np.eye(m)
        self.rtf = np.ones((len(source), m, 1)) if self.rtf is None else self.rtf
        for _ in range(self.iterations):
            self.rtf = source @ np.linalg.solve(others, self.rtf)
            self.rtf /= np.linalg.norm(self.rtf, axis=1, keepdims=True)
        return self.rtf


def wblcmp(y, *, length, delay, gamma, p, beta, periods, start_weight, departing=False):
    """`y` is (frames, bins, M) and `periods` lists frame ranges: noise first, then each interferer.

    With `departing`, it also has the product's power iterations, loading, slack and floor on the weight.
    Returns both ears' output (frames, bins, 2), MIMO-WPE's (frames, bins, M), and the weights (frames, bins).
    """
    (frames, bins, m), stacked = y.shape, stack(y, length, delay)
    size, last = stacked.shape[2], periods[-1].stop
    filters = np.broadcast_to(np.eye(size)[:, :2], (bins, size, 2))
    weights, z, output = np.zeros((frames, bins)), np.zeros((frames, bins, m, 1), complex), y[..., :2].copy()
    track = PowerIterations(2) if departing else covariance_whitening
    for t in range(frames):
        power, mean_power = (
            (abs(hermitian(filters) @ stacked[t]) ** 2).sum(axis=(1, 2)),
            (abs(stacked[t]) ** 2).mean(axis=(1, 2)),
        )
        weights[t] = np.maximum(power, 1e-6 * departing * mean_power) ** (p / 2 - 1)
        if t == 0:
            r = (start_weight * weights[0] * mean_power)[:, None, None] * np.eye(size)
        r = gamma * r + weights[t][:, None, None] * stacked[t] @ hermitian(stacked[t])
        wpe = mimo_wpe(r, m)
        z[t] = hermitian(wpe) @ stacked[t]
        if t < last:
            filters = wpe[..., :2]
            continue
        if t == last:
            noise, *marked = (np.mean(z[period] @ hermitian(z[period]), axis=0) for period in periods)
            interferers = [(PowerIterations(50) if departing else covariance_whitening)(each, noise) for each in marked]
        target = track(outer_sum(z[: t + 1], gamma ** np.arange(t, -1, -1)[:, None]), np.sum(marked or [noise], axis=0))
        filters = solution(r, [target, *interferers], beta, 1e-5 * departing)
        output[t] = (hermitian(filters) @ stacked[t])[..., 0]
    return output, z[..., 0], weights


def non_adaptive(y, *, length, delay, p, beta, periods, iterations):
    """The same with γ = 1 and t = T. The first weights are the front microphones'. Unmarked frames are the target's."""
    stacked, output = stack(y, length, delay), y[..., :2]
    for _ in range(iterations):
        r = outer_sum(stacked, (abs(output) ** 2).sum(axis=2) ** (p / 2 - 1))
        z = hermitian(mimo_wpe(r, y.shape[2])) @ stacked
        spans = *periods, range(periods[-1].stop, len(y))
        noise, *marked, target = (np.mean(z[span] @ hermitian(z[span]), axis=0) for span in spans)
        rtfs = [covariance_whitening(target, np.sum(marked or [noise], axis=0))]
        rtfs += [covariance_whitening(each, noise) for each in marked]
        output = (hermitian(solution(r, rtfs, beta)) @ stacked)[..., 0]
    return output
