"""A model with parameters of its own to be learned."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from .._base.checks import finite
from .._messages import InputError, Option
from .._model.arrays import require_model
from .._model.linear import LinearModel
from .._types import Floats

ModelOrFunction = LinearModel | Callable[..., LinearModel]


@dataclass(frozen=True, eq=False)
class Unknowns:
    build: Callable[..., LinearModel]
    names: list[str]
    start: Floats

    @classmethod
    def of(cls, model: ModelOrFunction, start: Mapping[str, float] | None) -> "Unknowns":
        if not callable(model):
            fixed = require_model(model)
            if start:
                raise InputError(Option("start"), " is for a model that is a function of its unknown parameters.")
            return cls(lambda: fixed, [], np.empty(0))
        if not isinstance(start, Mapping) or not start or not all(isinstance(name, str) for name in start):
            raise InputError(
                "A model that is a function needs a first guess at each of its parameters, by name, in ",
                Option("start"),
                ".",
            )
        try:
            inspect.signature(model).bind(**start)
        except TypeError as error:
            raise InputError(
                "The model's function does not take the names in ", Option("start"), f": {error}."
            ) from None
        values = [finite(f"start[{name!r}]", value) for name, value in start.items()]
        if any(value.ndim for value in values):
            raise InputError(Option("start"), " must hold one number for each name.")
        return cls(model, list(start), np.array(values))

    def model(self, values: Floats) -> LinearModel:
        model = self.build(**dict(zip(self.names, values.tolist(), strict=True)))
        if not isinstance(model, LinearModel):
            raise InputError(f"The model's function must return a kdd.LinearModel, not {type(model).__name__}.")
        return model
