"""Slow, obviously right versions of what the kernels compute."""

import itertools

import numpy as np


def at(array, k):
    return array[k] if array.ndim == 3 else array


def left_inverse(matrix, cov=None):
    weight = np.eye(len(matrix)) if cov is None else np.linalg.inv(cov)
    return np.linalg.solve(matrix.T @ weight @ matrix, matrix.T @ weight)


def residues(F, H, z, R, mean=0.0, G=None, u=None, gain=None, weighted=True):
    """Return the usable residues' numbers, values, taps (on v[k], on v[k+1]) and noise covariances."""
    inverses = []
    for k, row in enumerate(z):
        seen, full = ~np.isnan(row), np.zeros(at(H, k).T.shape)
        if seen.any() and np.linalg.matrix_rank(at(H, k)[seen]) == len(full):
            full[:, seen] = left_inverse(at(H, k)[seen], at(R, k)[np.ix_(seen, seen)] if weighted else None)
            inverses.append(full)
        else:
            inverses.append(None)
    clean, out = np.nan_to_num(z - mean), []
    for k in range(len(z) - 1):
        if inverses[k] is None or inverses[k + 1] is None or (u is not None and np.isnan(u[k]).any()):
            continue
        taps = [-at(F, k) @ inverses[k], inverses[k + 1]]
        value = taps[0] @ clean[k] + taps[1] @ clean[k + 1] - (0 if G is None else at(G, k) @ u[k])
        cov = taps[0] @ at(R, k) @ taps[0].T + taps[1] @ at(R, k + 1) @ taps[1].T
        undo = np.eye(len(value)) if gain is None else left_inverse(at(gain, k), cov if weighted else None)
        out.append((k, undo @ value, [undo @ tap for tap in taps], undo @ cov @ undo.T))
    return [np.array(column) for column in zip(*out, strict=True)]


def frequencies(shape):
    axes = [2 * np.pi * np.fft.fftfreq(n) for n in shape[:-1]] + [2 * np.pi * np.fft.rfftfreq(shape[-1])]
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)


def noise_transform(cf, taps, shape):
    """Return the mean over steps of E exp(-i t'noise). `cf(k, j, s)` is that of step k's j-th centred v."""
    t, total = frequencies(shape), 0.0
    for k, step in enumerate(taps):
        total = total + np.prod([cf(k, j, -t @ tap) for j, tap in enumerate(step)], axis=0)
    return total / len(taps)


def mixture_cf(s, weights, means, covs):
    centred = np.asarray(means) - np.asarray(weights) @ means
    parts = zip(weights, centred, covs, strict=True)
    return sum(w * np.exp(1j * s @ m - 0.5 * np.einsum("...a,ab,...b", s, c, s)) for w, m, c in parts)


def paper_density(values, variances, points, bandwidth, eps):
    """Steps (vii) to (x) for Gaussian noise in 1-D, with both densities sampled on the grid."""

    def sampled(centres, spreads, where):
        total = sum(np.exp(-0.5 * (where - c) ** 2 / s) / np.sqrt(s) for c, s in zip(centres, spreads, strict=False))
        return np.fft.fft(total / total.sum())

    step = points[1] - points[0]
    residue = sampled(values, itertools.repeat(bandwidth), points)
    noise = sampled(itertools.repeat(0.0), variances, np.fft.fftfreq(points.size) * points.size * step)
    density = np.maximum(np.fft.ifft(noise.conj() * residue / (np.abs(noise) ** 2 + eps)).real, 0)
    return density / (density.sum() * step)
