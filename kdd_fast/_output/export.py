"""A density for other programs: a grid as CSV or MATLAB arrays, a mixture as JSON."""

import csv
import io
import json
from typing import Any

import numpy as np

from .._base.atomic import FilePath, as_path, write_atomically
from .._base.grid import Grid
from .._density.base import Density
from .._density.grid import GridDensity
from .._density.mixture import MixtureDensity
from .._density.product import ProductDensity
from .._messages import InputError, Message, Option, announce
from .._result.result import Result
from .._types import Floats
from .learned_record import learned_record
from .text import Names, axis_names, spreadsheet_safe, visible

_CELLS = {1: (1024, 2**18), 2: (128, 768), 3: (48, 96)}  # the fewest and the most along an axis, for a mixture
_LEFT_OUT = 1e-7  # of a mixture's mass, at each end of each axis
_TOLERANCE = 1e-3  # of a tabulated mixture's total mass


def _grid_for(mixture: MixtureDensity, basis: Floats) -> tuple[Grid, bool]:
    """Return a grid on these axes that covers the mixture, and whether it resolves every term."""
    upright = mixture._mapped(np.linalg.inv(basis), np.zeros(mixture.ndim))
    lower, upper = np.transpose([upright.marginal(i).ppf([_LEFT_OUT, 1 - _LEFT_OUT]) for i in range(mixture.ndim)])
    narrowest = np.diagonal(np.linalg.inv(upright.covs), axis1=1, axis2=2).max(axis=0) ** -0.5
    needed, (fewest, most) = (upper - lower) / narrowest, _CELLS[mixture.ndim]
    return Grid(lower, upper, np.clip(2 * needed, fewest, most).astype(int), basis), bool(needed.max() <= most)


def _tabulated(density: Density) -> tuple[Grid, Floats]:
    """Return a grid, and the density at its cells' centres."""
    if isinstance(density, GridDensity | ProductDensity):
        return density.grid, density.values
    assert isinstance(density, MixtureDensity)
    grid, resolved = _grid_for(density, np.eye(density.ndim))
    if not resolved:
        lower = np.linalg.cholesky(density.cov())
        grid, resolved = _grid_for(density, lower / np.diag(lower))
    rows = np.array_split(grid.points().reshape(-1, density.ndim), 16)
    values = np.concatenate([density.pdf(points) for points in rows]).reshape(grid.shape)
    if abs((mass := values.sum() * grid.cell_volume) - 1) > _TOLERANCE:
        cause = f"The mixture has a term too narrow for the exported grid, whose values integrate to {mass:.4f}."
        announce([Message(cause, remedy="Export to .json for its exact parameters.")], depth=4)
    return grid, values


def _source(density: Density) -> dict[str, Any]:
    if isinstance(density, MixtureDensity):
        return {"weights": density.weights, "means": density.means.ravel(), "variances": density.covs.ravel()}
    grid, values = _tabulated(density)
    return {"points": grid.points(), "density": values}


def _description(estimate: Result) -> dict[str, Any]:
    density = estimate.density
    found = {"method": estimate.method, "n_residues": estimate.n_residues, "mean": density.mean(), "cov": density.cov()}
    if isinstance(density, ProductDensity):
        found |= {"matrix": density.matrix, "sources": [_source(source) for source in density.sources]}
    if isinstance(density, MixtureDensity | ProductDensity):
        found |= {"weights": density.weights, "means": density.means, "covs": density.covs}
    return found | learned_record(estimate)


def _csv(estimate: Result, names: list[str]) -> bytes:
    if len(names) not in _CELLS:
        raise InputError(
            f"A .csv file holds a grid of up to 3 dimensions, and this density has {len(names)}.",
            remedy="Export it to .json or .mat.",
        )
    grid, values = _tabulated(estimate.density)
    text = io.StringIO()
    # Quoted, so that a spreadsheet that splits at semicolons cannot find a formula inside a name.
    header = [spreadsheet_safe(visible(name)) for name in names] + ["density"]
    csv.writer(text, quoting=csv.QUOTE_ALL, lineterminator="\n").writerow(header)
    table = np.column_stack([grid.points().reshape(-1, grid.ndim), values.ravel()])
    csv.writer(text, lineterminator="\n").writerows(row.tolist() for row in table)
    return text.getvalue().encode()


def _for_matlab(learned: dict[str, Any]) -> dict[str, Any]:
    """Return it with cell arrays for text, and without the user's names as field names, which MATLAB restricts."""
    values = {name: list(learned[name].values()) for name in ("unknowns", "unknown_errors")}
    text = {"description": learned["description"], "unknown_names": list(learned["unknowns"])}
    return learned | values | {name: np.array(list(map(visible, lines)), object) for name, lines in text.items()}


def _mat(estimate: Result, names: list[str]) -> bytes:
    from scipy.io import savemat

    found = _description(estimate)
    # As variables, "mean" and "cov" would hide MATLAB's functions.
    found |= {"w_mean": found.pop("mean"), "w_cov": found.pop("cov"), "n_residues": float(estimate.n_residues)}
    found |= {"names": np.array([visible(name) for name in names], object)}
    found |= {"warnings": np.array([str(message) for message in estimate.warnings], object)}
    if "covs" in found:
        found["covs"] = np.moveaxis(found["covs"], 0, -1)  # as gmdistribution takes them
    if estimate.learned is not None:
        found["learned"] = _for_matlab(found["learned"])
    if len(names) in _CELLS:
        grid, values = _tabulated(estimate.density)
        found |= {"points": grid.points(), "density": values, "cell_volume": grid.cell_volume}
    file = io.BytesIO()
    savemat(file, found, do_compression=True, oned_as="column")
    return file.getvalue()


def _json(estimate: Result, names: list[str]) -> bytes:
    if isinstance(estimate.density, GridDensity) and estimate.learned is None:
        raise InputError(
            "A .json file holds a Gaussian mixture, and this density is a grid.",
            remedy=("Export it to .csv or .mat, or identify with ", Option("method", "mixture"), "."),
        )
    found = {"names": names, **_description(estimate), "warnings": estimate.warnings}
    return json.dumps(found, indent=1, allow_nan=False, default=lambda array: array.tolist()).encode() + b"\n"


_WRITERS = {".csv": _csv, ".mat": _mat, ".json": _json}


def export(estimate: Result, path: FilePath, names: Names) -> None:
    suffix = as_path(path).suffix.lower()
    if suffix not in _WRITERS:
        raise InputError(f"Cannot export to {path}: the name must end in .csv or .mat (a grid), or .json (a mixture).")
    content = _WRITERS[suffix](estimate, axis_names(names, estimate.density.ndim))
    with write_atomically(path) as file:
        file.write(content)
