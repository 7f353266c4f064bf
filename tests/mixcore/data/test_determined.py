import numpy as np
import pytest

from mixcore.data.determined import determined_columns

SAVED = {
    "exact": lambda values: values,
    "decimals": lambda values: values.round(3),
    "percent": lambda values: (100 * values).round(),
    "digits": np.vectorize(lambda value: float(f"{value:.4g}")),
    "single": lambda values: values.astype(np.float32).astype(float),
}


def found(values, kept=""):
    return determined_columns(
        dict(zip("abcdefghijklmnopqrstuvwxyz", values.T, strict=False)), {*kept}
    )


@pytest.mark.parametrize("saved", SAVED)
def test_the_last_share_goes_however_it_was_rounded(saved):
    for seed in range(10):
        rng = np.random.default_rng(seed)
        values = np.column_stack([rng.random(200), rng.dirichlet([4, 3, 2, 2], 200)])
        assert found(SAVED[saved](values)) == {"e": ["b", "c", "d"]}


def test_a_total_goes_wherever_it_stands_unless_it_is_kept():
    rng = np.random.default_rng(0)
    parts = rng.normal(size=(60, 3))
    values = np.column_stack([parts.sum(axis=1), parts])
    values[rng.random(values.shape) < 0.05] = np.nan
    assert found(values) == {"a": ["b", "c", "d"]}
    assert found(values, kept="a") == {"d": ["a", "b", "c"]}


def test_another_unit_is_a_copy():
    celsius = np.random.default_rng(0).normal(15, 8, 100)
    assert found(np.column_stack([celsius, 32 + 1.8 * celsius]).round(1)) == {"b": ["a"]}


def test_few_rows_determine_nothing_but_a_true_copy():
    for rows in (3, 8, 20, 30):
        values = np.random.default_rng(rows).normal(size=(rows, 25))
        assert found(values) == found(values.round(1)) == found(np.repeat(values, 9, axis=0)) == {}
    assert found(np.column_stack([values[:8], values[:8, 1]])) == {"z": ["b"]}


def test_close_columns_and_coarse_ones_are_not_determined():
    rng = np.random.default_rng(0)
    size = rng.normal(30, 7, 200)
    assert found(np.column_stack([size, size + rng.normal(0, 0.1, 200)]).round(1)) == {}
    flags = np.vstack([rng.integers(0, 2, (200, 3)), [999, 999, 999]])
    assert found(flags.astype(float)) == {}
