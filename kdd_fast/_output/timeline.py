"""The chart of a log over time, with its regimes and outliers."""

import numpy as np
from matplotlib.figure import Figure

from .._trust.filter_data import Timeline
from .figures import add_legend
from .panels import BLUE, GREEN, GREY, ORANGE, RED, label_axes

_WIDTH, _HEIGHT = 9.6, 2.9  # inches, for one sensor


def draw(figure: Figure, timeline: Timeline, sensors: list[str]) -> None:
    count = timeline.z.shape[1]
    figure.set_size_inches(_WIDTH, count * _HEIGHT + 0.4)
    figure.set_layout_engine("constrained")
    axes = figure.subplots(2 * count, 1, sharex=True, height_ratios=[2, 1] * count)
    new_run = np.diff(np.searchsorted(timeline.run_starts, timeline.rows, "right"), prepend=0) > 0
    breaks = np.flatnonzero(new_run)
    for sensor, (readings, regimes) in enumerate(zip(axes[::2], axes[1::2], strict=True)):
        rows, z = (np.insert(values, breaks, np.nan) for values in (timeline.rows * 1.0, timeline.z[:, sensor]))
        readings.plot(rows, z, color=BLUE, linewidth=0.8, label="readings")
        low, high = readings.get_ylim()
        own = timeline.outlier_sensors == sensor
        marks = timeline.outlier_rows[own], timeline.outlier_z[own].clip(low, high)
        readings.plot(
            *marks,
            "x",
            color=RED,
            markersize=4,
            clip_on=False,
            in_layout=False,
            label="outliers (at the edge if beyond it)",
        )
        readings.set_ylim(low, high)
        deviations = timeline.deviations[:, sensor]
        regimes.axhline(1.0, color=GREY, linewidth=0.8)
        regimes.fill_between(timeline.rows, deviations, step="post", color=ORANGE, linewidth=0, label="size of w")
        of_v = timeline.noise_deviations[:, sensor]
        if of_v.any():
            regimes.plot(timeline.rows, of_v, color=GREEN, linewidth=0.8, drawstyle="steps-post", label="size of v")
        regimes.set_ylim(0, 1.1 * max(deviations.max(), np.quantile(of_v, 0.99), 1.0))
        label_axes(readings, "", sensors[sensor])
        label_axes(regimes, "row" if sensor == count - 1 else "", "regime")
    add_legend(figure)
