"""The paper's equations as they stand, in float64: sums and direct solves, with no recursive inverse."""

import numpy as np

FRAME, HOP = 64, 32
WINDOW = np.sqrt(0.5 - 0.5 * np.cos(2 * np.pi * np.arange(FRAME) / FRAME))


def stft(x):
    """(samples, M) → (frames, bins, M). Frame t ends with sample (t + 1) HOP − 1."""
    padded = np.pad(x.astype(np.float64), ((HOP, 0), (0, 0)))
    frames = [padded[start : start + FRAME] for start in range(0, len(x) - HOP + 1, HOP)]
    return np.fft.rfft(np.array(frames) * WINDOW[:, None], axis=1)


def istft(spectra):
    x = np.zeros(((len(spectra) + 1) * HOP, spectra.shape[2]))
    for t, frame in enumerate(np.fft.irfft(spectra, axis=1)):
        x[t * HOP : t * HOP + FRAME] += frame * WINDOW[:, None]
    return x[HOP:-HOP]


def hermitian(a):
    return a.conj().swapaxes(-1, -2)


def covariance_whitening(source, others):
    """The RTF, up to scale, from the principal generalised eigenvector."""
    root = np.linalg.cholesky(others)
    whitened = np.linalg.solve(root, hermitian(np.linalg.solve(root, source)))
    return root @ np.linalg.eigh(whitened)[1][..., -1:]


def wblcmp(y, *, length, delay, gamma, p, beta, periods, prior_frames):
    """`y` is (frames, bins, M) and `periods` lists frame ranges: noise first, then each interferer.

    Returns both ears' output (frames, bins, 2), MIMO-WPE's (frames, bins, M), and the weights (frames, bins).
    """
    frames, bins, m = y.shape
    padded = np.concatenate([np.zeros((length, bins, m)), y])
    lags = [0, *range(delay, length)]
    stacked = np.concatenate([padded[length - lag : length - lag + frames] for lag in lags], axis=2)[..., None]
    size = stacked.shape[2]
    select = np.eye(size)[:, :2]
    filters = np.broadcast_to(select, (bins, size, 2))
    weights, z, output = np.zeros((frames, bins)), np.zeros((frames, bins, m, 1), complex), y[..., :2].copy()

    def windowed_sum(vectors, weight, t):
        scaled = vectors[: t + 1, :, :, 0] * np.sqrt(gamma ** np.arange(t, -1, -1)[:, None] * weight)[..., None]
        return scaled.transpose(1, 2, 0) @ scaled.conj().transpose(1, 0, 2)

    def mean_covariance(period):
        return np.mean(z[period] @ hermitian(z[period]), axis=0)

    for t in range(frames):
        weights[t] = (abs(hermitian(filters) @ stacked[t]) ** 2).sum(axis=(1, 2)) ** (p / 2 - 1)
        start = prior_frames * weights[0] * (abs(stacked[0]) ** 2).mean(axis=(1, 2))
        r = windowed_sum(stacked, weights[: t + 1], t) + gamma ** (t + 1) * start[:, None, None] * np.eye(size)
        prediction = np.linalg.solve(r[:, m:, m:], r[:, m:, :m])
        wpe = np.concatenate([np.broadcast_to(np.eye(m), (bins, m, m)), -prediction], axis=1)
        z[t] = hermitian(wpe) @ stacked[t]
        if t < periods[-1].stop:
            filters = wpe[..., :2]
            continue
        noise, *interferers = map(mean_covariance, periods)
        rtfs = [covariance_whitening(windowed_sum(z, 1, t), np.sum(interferers or [noise], axis=0))]
        rtfs += [covariance_whitening(each, noise) for each in interferers]
        scaling = np.diag([1] + [beta] * len(interferers))
        ears = []
        for ear in 0, 1:
            c = np.pad(np.concatenate([v / v[:, ear : ear + 1] for v in rtfs], axis=2), ((0, 0), (0, size - m), (0, 0)))
            rc = np.linalg.solve(r, c)
            ears.append(rc @ np.linalg.solve(hermitian(c) @ rc, scaling @ hermitian(c) @ select[:, ear : ear + 1]))
        filters = np.concatenate(ears, axis=2)
        output[t] = (hermitian(filters) @ stacked[t])[..., 0]
    return output, z[..., 0], weights
