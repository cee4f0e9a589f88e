"""Work that goes through its stages together with other work."""

import gc

import numpy as np
import pytest

import kdd_fast as kdd
from kdd_fast._api import batch
from kdd_fast._api.stages import completed, completed_together


def counting(name, stages, order):
    for _ in range(stages):
        order.append(name)
        yield
    return name


def test_works_take_turns_and_keep_their_order():
    order = []
    works = [counting(name, stages, order) for name, stages in zip("abc", (3, 0, 2), strict=True)]
    assert completed_together(works) == ["a", "b", "c"]
    assert "".join(order) == "acaca"
    assert completed(counting("d", 2, order)) == "d"


@pytest.mark.filterwarnings("ignore::kdd_fast.KddWarning")
def test_series_that_go_together_leave_each_other_alone(monkeypatch, rng):
    monkeypatch.setattr(batch, "_MOST_TOGETHER", 3)
    model, noise = kdd.random_walk(), kdd.Gaussian(0.1)
    series = [rng.laplace(size=n).cumsum() + rng.normal(0, 0.1**0.5, n) for n in (900, 5, 5000, 700, 3000, 3000, 400)]
    series[2][100] = 1e6
    series[4][1500] = np.inf
    series[5] = series[5].astype(np.float32)
    results = kdd.identify_many(model, series, noise)
    assert [place for place, found in enumerate(results) if isinstance(found, ValueError)] == [1, 4]
    for place in (0, 2, 3, 5, 6):
        alone = kdd.identify(model, series[place], noise, method="kdd")
        np.testing.assert_array_equal(results[place].density.values, alone.density.values)
        assert results[place].diagnostics == alone.diagnostics


@pytest.mark.parametrize("running", [True, False])
def test_the_garbage_collector_is_left_as_it_was_even_after_an_error(running):
    def failing():
        yield
        raise KeyError

    try:
        if not running:
            gc.disable()
        with pytest.raises(KeyError):
            completed_together([failing()])
        assert gc.isenabled() == running
    finally:
        gc.enable()
