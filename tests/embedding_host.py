"""A program that embeds the library, for test_embedding.py. It prints a digest of each run's results."""

import hashlib
import multiprocessing
import os
import sys
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np

import kdd_fast as kdd


def digest(_=None):
    rng, found = np.random.default_rng(0), hashlib.sha256()
    for d, steps, methods in ((1, 140_000, ["kdd", "auto"]), (2, 70_000, ["kdd"])):
        z = rng.gamma(3, size=(steps, d)) + rng.normal(0, 0.3, (steps, d))
        model = kdd.LinearModel(0.01 * rng.random((steps, d, d)), np.eye(d))
        for method in methods:
            result = kdd.identify(model, z, kdd.Gaussian(0.09 * np.eye(d)), method=method)
            found.update(result.cov.tobytes() + result.density.pdf(z[:500]).tobytes())
    for result in kdd.identify_many(kdd.LinearModel(0, 1), z.T, kdd.Gaussian(0.1)):
        found.update(result.density.values.tobytes())
    return found.hexdigest()


def in_a_bare_fork():
    reader, writer = os.pipe()
    if (child := os.fork()) == 0:
        os.write(writer, digest().encode())
        os._exit(0)
    os.close(writer)
    os.waitpid(child, 0)
    return os.read(reader, 64).decode()


if __name__ == "__main__":
    digests = [digest()]
    if sys.argv[1] == "everywhere":
        print(numba.threading_layer())
        with ThreadPoolExecutor(3) as pool:
            digests += pool.map(digest, range(3))
        for start in ("fork", "spawn"):
            with multiprocessing.get_context(start).Pool(1) as processes:
                digests.append(processes.apply_async(digest).get(200))
        digests.append(in_a_bare_fork())
    print(*digests)
