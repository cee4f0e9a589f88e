"""Fixtures for every test."""

import numpy as np
import pytest


@pytest.fixture
def rng():
    """A fresh, seeded generator, so that no test's numbers depend on which tests ran before it."""
    return np.random.default_rng(0)


def pytest_collection_modifyitems(items):
    for module in {item.module for item in items if hasattr(item, "module")}:
        generators = (np.random.Generator, np.random.RandomState)
        if shared := [name for name, value in vars(module).items() if isinstance(value, generators)]:
            raise pytest.UsageError(f"{module.__name__}.{shared[0]} is shared between tests. Use the rng fixture.")
