"""The command `demo`."""

import time

import kdd_fast as kdd

from .._model import examples as _examples
from .outcome import Show, collected_warnings


def run_demo(steps: int, method: str, show: Show) -> list[str]:
    show("Simulating", None)
    example, seconds = _examples.scalar(steps), []
    show("Identifying", None)
    for _ in range(2):
        start = time.perf_counter()
        with collected_warnings():
            estimate = kdd.identify(example.model, example.z, example.noise, example.u, method=method)
        seconds.append(time.perf_counter() - start)
    return [
        "",
        f"Method  {method}, on {estimate.n_residues:,} residues",
        f"Error   {example.error(estimate.density):.4f} (the integral of |p - p_hat|, from 0 to 2)",
        f"Time    {1000 * seconds[1]:.1f} ms (the first call, which loads or compiles the kernels: {seconds[0]:.1f} s)",
        *(f"Warning: {message}" for message in estimate.warnings),
    ]
