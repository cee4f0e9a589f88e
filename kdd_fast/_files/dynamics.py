"""The state-space model that a model file states."""

from collections.abc import Mapping

import numpy as np

from .._messages import InputError
from .._model import kinematics as _kinematics
from .._model.linear import LinearModel
from .entries import Matrix, Need, steadied
from .model_file import KINDS, ModelFile
from .table import Block, Floats, Table

_STATES_PER_AXIS = dict(zip(KINDS, (1, 2, 3), strict=True))
_RATES = ("", " velocity", " acceleration")


class Dynamics:
    """The model's matrices, for any block of rows."""

    def __init__(self, spec: ModelFile, table: Table, n_z: int, n_u: int) -> None:
        section = spec.model
        self.kind, self._n_z, self._uneven = section.choice("kind", KINDS), n_z, spec.time.uneven
        self.matrices: dict[str, Matrix] = {}
        n_x = n_z * _STATES_PER_AXIS.get(self.kind or "", 1)
        if "H" in section:
            H = self.matrices["H"] = Matrix.of(section, "H", table, n_z, unknowns=spec.unknowns)
            if len(H) != n_z:
                raise InputError(f"[model] H has {len(H)} row(s), but [columns] z names {n_z} measurement(s).")
            n_x = len(H.rows[0])
        self._n_x = n_x
        for key, width in (("F", n_x), ("G", n_u), ("noise_gain", None)):
            if key in section:
                matrix = self.matrices[key] = Matrix.of(section, key, table, n_x, width, spec.unknowns)
                if len(matrix) != n_x or width not in (None, len(matrix.rows[0])):
                    raise InputError(
                        f"[model] {key} is {len(matrix)} x {len(matrix.rows[0])}, but must be {n_x} x "
                        f"{width or 'n_w'}: the state has {n_x} component(s)"
                        + (f" and u has {n_u}." if key == "G" else ".")
                    )
        timed = "time" in spec.columns or spec.time.step is not None
        if any(matrix.uses_dt for matrix in self.matrices.values()) and not timed and table.lookup("dt") is None:
            raise InputError("[model] uses dt, which needs time under [columns], or step under [time].")
        if idle := set(spec.unknowns).difference(*(matrix.names for matrix in self.matrices.values())):
            raise InputError(f"[unknowns] {idle.pop()} is in no formula of [model].")

    @property
    def needs(self) -> list[Need]:
        """The columns that the matrices are taken from."""
        found = []
        for key, matrix in self.matrices.items():
            sensors = [[i] if key == "H" else list(range(self._n_z)) for i, row in enumerate(matrix.rows) for _ in row]
            found += matrix.needs(sensors, between=key != "H")
        return found

    @property
    def follows_steps(self) -> bool:
        """Whether the noise is scaled by each step's length."""
        return self._uneven or ("noise_gain" in self.matrices and self.matrices["noise_gain"].uses_dt)

    @property
    def has_no_residues(self) -> bool:
        """Whether it has few sensors and follows uneven steps or columns, which leaves only the filter's route."""
        per_row = any(matrix.columns or matrix.uses_dt for key, matrix in self.matrices.items() if key != "G")
        return self._n_x > self._n_z and (self._uneven or per_row)

    def at(
        self, block: Block, dt: Floats | float, step: float, unknowns: Mapping[str, float] | None = None
    ) -> LinearModel:
        """Return the model. `dt` is the time from each row to the next, and `step` its usual length."""
        dt = steadied(dt)
        given = {key: matrix.at(block, dt, unknowns) for key, matrix in self.matrices.items()}
        if self.kind and self.kind != "random_walk":
            model = getattr(_kinematics, self.kind)(self._n_z, dt if self._uneven else step)
            made = {"F": model.F, "H": model.H, "noise_gain": model.noise_gain}
            return LinearModel(**{key: value[0] if len(value) == 1 else value for key, value in made.items()} | given)
        if self.kind:
            given |= {"F": np.eye(self._n_z), "H": np.eye(self._n_z)}
        if self._uneven and not ("noise_gain" in given and self.matrices["noise_gain"].uses_dt):
            gain = given.get("noise_gain", np.eye(given["F"].shape[-1]))
            given["noise_gain"] = gain * np.sqrt(np.divide(dt, step))[..., None, None]
        return LinearModel(**given)

    def units_of_w(self, units: list[str], time_unit: str, names: list[str], sensors: list[str]) -> list[str]:
        """Return the unit of each component of w, given the sensors'. It is "" where it cannot be told."""
        if names != sensors or "noise_gain" in self.matrices:
            return [""] * len(names)
        if self.kind in (None, "random_walk"):
            return units
        return [f"{unit or 'unit'}/{time_unit}^2" for unit in units]

    def state_names(self, sensors: list[str], model: LinearModel) -> list[str]:
        if self.kind:
            return [sensor + rate for sensor in sensors for rate in _RATES[: _STATES_PER_AXIS[self.kind]]]
        return [f"x[{i}]" for i in range(model.n_x)]

    def names(self, sensors: list[str], model: LinearModel) -> list[str]:
        """Return a name for each component of w: the sensor's where each drives one sensor alone."""
        direct = model.n_z == model.n_x and len(model.H) == 1 and np.array_equal(model.H[0], np.eye(model.n_x))
        gain = self.matrices.get("noise_gain")
        diagonal = gain is None or all(
            entry == 0 for i, row in enumerate(gain.rows) for j, entry in enumerate(row) if i != j
        )
        if model.n_w == len(sensors) and diagonal and (self.kind or direct):
            return sensors
        return ["w"] if model.n_w == 1 else [f"w[{i}]" for i in range(model.n_w)]
