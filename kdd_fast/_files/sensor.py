"""The sensor noise that a model file states."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._messages import InputError
from .._model.noise.empirical import Empirical
from .._model.noise.mixture import Gaussian, GaussianMixture
from .._model.noise.resolve import Noise
from .entries import Column, Matrix, Need
from .model_file import ModelFile
from .names import suggestion
from .readers.formats import open_table
from .section import Section, is_real
from .table import Block, Floats, Table

_KINDS = {
    "cov": ("cov", "mean"),
    "weights": ("weights", "means", "covs"),
    "samples": ("samples", "columns"),
    "estimate": ("estimate", "diagonal"),
    "distribution": (),  # SciPy's parameters
}


def _distribution(section: Section) -> Noise:
    from scipy import stats

    families = [name for name, value in vars(stats).items() if isinstance(value, stats.rv_continuous)]
    name = str(section.values["distribution"]).strip().lower()
    name = {"normal": "norm", "gaussian": "norm"}.get(name, name)
    if name not in families:
        raise InputError(f"{section.title}: SciPy has no distribution {name!r}. {suggestion(name, families, 'first')}")
    family = getattr(stats, name)
    shapes = (family.shapes or "").replace(",", " ").split()
    section.allow(["distribution", *shapes, "loc", "scale"], f" for {name}")
    # SciPy's default scale is never the sensor's, and its uniform starts at loc rather than centring on it.
    for key in (*shapes, "scale", *["loc"] * ("loc" in section or name == "uniform")):
        if not is_real(section.values.get(key)):
            raise section.wrong(key, "a number" + " (uniform runs from loc to loc + scale)" * (name == "uniform"))
    return family(**{key: value for key, value in section.values.items() if key != "distribution"})


def _samples(section: Section, spec: ModelFile, warnings: list[str]) -> Empirical:
    if not isinstance(name := section.values["samples"], str):
        return Empirical(section.numbers("samples"))
    with open_table(spec.path.parent / name, replace(spec.file, header=None, delimiter=None)) as table:
        named = [i for item in section.names("columns") for i in table.find(item, section.key("columns")).flat]
        columns = [int(i) for i in named or table.numeric]
        parts = [np.column_stack([block.values[i] for i in columns]) for block in table.read(columns)]
    rows = np.concatenate([np.empty((0, len(columns))), *parts])
    missing = (np.isnan(rows) | np.isin(rows, [item for item in spec.file.missing if is_real(item)])).any(axis=1)
    warnings += [f"{table.path}: {warning}" for warning in table.warnings]
    if missing.any():
        warnings.append(f"{missing.sum():,} row(s) of {table.path} have a missing value and were left out.")
    return Empirical(rows[~missing])


def _kind(section: Section) -> str:
    kinds = [kind for kind in _KINDS if kind in section]
    if not kinds:
        section.allow([*_KINDS, *(key for keys in _KINDS.values() for key in keys)])
    if len(kinds) != 1:
        raise InputError(f"{section.title} needs exactly one of {', '.join(_KINDS)}.")
    if _KINDS[kinds[0]]:
        section.allow(_KINDS[kinds[0]], f" beside {kinds[0]}")
    return kinds[0]


class Sensor:
    """The noise of `size` sensors, for any block of rows.

    Attributes:
        needs: The columns that the noise is taken from.
        estimated: Whether R is to be estimated from the log, and `diagonal` whether as a diagonal matrix.
    """

    def __init__(self, spec: ModelFile, table: Table, size: int) -> None:
        self._table, self._size = table, size
        self.needs: list[Need] = []
        self.warnings: list[str] = []
        self.estimated = self.diagonal = False
        self.stated = bool(spec.noise) or "sigma" in spec.columns
        self.at: Callable[[Block], Noise] = lambda block: None
        if "corr" in spec.columns and "sigma" not in spec.columns:
            raise InputError("[columns] corr needs sigma beside it.")
        if "sigma" in spec.columns:
            self._from_sigmas(spec)
        elif len(spec.noise) > 1:
            if len(spec.noise) != size:
                raise InputError(f"There are {len(spec.noise)} [[noise]] tables, but z names {size} sensor(s).")
            each = [self._fixed(section, spec) for section in spec.noise]
            self.at = lambda block: each
        elif spec.noise:
            self._from_table(spec.noise[0], spec)

    def _fixed(self, section: Section, spec: ModelFile) -> Noise:
        match _kind(section):
            case "cov":
                return Gaussian(section.numbers("cov"), section.numbers("mean") if "mean" in section else 0.0)
            case "weights":
                return GaussianMixture(*map(section.numbers, _KINDS["weights"]))
            case "samples":
                return _samples(section, spec, self.warnings)
            case "distribution":
                return _distribution(section)
        raise InputError("estimate = true is for all sensors together: put it in one [noise] table.")

    def _from_table(self, section: Section, spec: ModelFile) -> None:
        kind, size = _kind(section), self._size
        if kind == "estimate":
            if not section.flag("estimate"):
                raise section.wrong("estimate", "true, or be replaced by the noise itself")
            self.estimated, self.diagonal = True, bool(section.flag("diagonal"))
        elif kind == "cov":
            cov, mean = self._covariance(section, "cov"), section.numbers("mean") if "mean" in section else 0.0
            self.at = lambda block: Gaussian(cov.at(block, np.nan), mean)
        elif kind == "weights" and isinstance(section.values.get("covs"), list):
            covs = [self._covariance(Section(section.title, {"covs": c}), "covs") for c in section.values["covs"]]
            weights, means = section.numbers("weights"), section.numbers("means")
            if not covs:
                raise section.wrong("covs", "a list with a covariance for each weight")
            self.at = lambda block: GaussianMixture(
                weights, means, np.stack(np.broadcast_arrays(*(cov.at(block, np.nan) for cov in covs)), axis=-3)
            )
        else:
            noise = self._fixed(section, spec)
            if isinstance(noise, Empirical) and noise.samples.shape[1] != size:
                raise InputError(
                    f"{section.key('samples')} has {noise.samples.shape[1]} column(s) of numbers, but z names {size} "
                    "sensor(s). Choose them with columns = [...]."
                )
            self.at = lambda block: noise

    def _covariance(self, section: Section, key: str) -> Matrix:
        cov = Matrix.of(section, key, self._table, self._size, self._size)
        if cov.uses_dt or len(cov) != self._size or len(cov.rows[0]) != self._size:
            raise section.wrong(
                key, f"{self._size} x {self._size} numbers or columns, as z names {self._size} sensor(s)"
            )
        self.needs += cov.needs([[i, j] for i in range(self._size) for j in range(self._size)])
        return cov

    def _from_sigmas(self, spec: ModelFile) -> None:
        columns, size = spec.columns, self._size
        if len(spec.noise) > 1 or any(set(section.values) - {"mean"} for section in spec.noise):
            raise InputError("The sensor noise is stated twice: by [columns] sigma and by [noise]. Keep one.")
        mean = spec.noise[0].numbers("mean") if spec.noise else 0.0
        sigma, corr = (Matrix.vector(columns, key, self._table) for key in ("sigma", "corr"))
        sigma, (upper, right) = Matrix(sigma.rows * size) if len(sigma) == 1 else sigma, np.triu_indices(size, 1)
        if len(sigma) != size or sigma.uses_dt:
            raise columns.wrong("sigma", f"one number or column, or one for each of the {size} sensors")
        self.needs += sigma.needs([[i] for i in range(size)])
        if "corr" in columns:
            if len(corr) != len(upper) or corr.uses_dt or not len(corr):
                raise columns.wrong(
                    "corr", f"{len(upper)} numbers or columns: sensor 1 with 2, 1 with 3, ..., 2 with 3"
                )
            self.needs += corr.needs(np.column_stack([upper, right]).tolist())

        def at(block: Block) -> Gaussian:
            sigmas = self._within(sigma, block, 0.0, np.inf, "A sigma cannot be negative")
            if not len(corr):
                return Gaussian(sigmas[..., None] ** 2 * np.eye(size), mean)
            values = self._within(corr, block, -1.0, 1.0, "A correlation must lie from -1 to 1")
            matrix = np.ones((*values.shape[:-1], size, size))
            matrix[..., upper, right] = matrix[..., right, upper] = values
            return Gaussian(matrix * (sigmas[..., None] * sigmas[..., None, :]), mean)

        self.at = at

    def _within(self, vector: Matrix, block: Block, low: float, high: float, rule: str) -> Floats:
        values = vector.at(block, np.nan)[..., 0]
        if (outside := (values < low) | (values > high)).any():
            place: Any = np.argwhere(outside)[0]
            entry, found = vector.rows[place[-1]][0], f"{rule}, and this is {values[tuple(place)]:g}."
            if not isinstance(entry, Column):
                raise InputError(found)
            raise InputError(
                f"{self._table.place(block.lines[place[0]], entry.index)}: {found} If it stands for a missing value, "
                "list it in missing = [...] under [file] in the model file."
            )
        return values
