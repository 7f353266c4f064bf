import numpy as np
import pytest

from mixcore.data import from_values
from mixcore.data.grids import find_steps


def steps_of(values):
    return find_steps(*from_values(values).distinct).tolist()


def sample(seed=0, size=600):
    return np.random.default_rng(seed).normal(size=size)


GRIDS = {
    "one decimal": (np.round(36.8 + 0.4 * sample(), 1), 0.1),
    "halves": (np.round(2 * (7 + sample())) / 2, 0.5),
    "the middles of bins": (0.125 + np.round(4 * sample()) / 4, 0.25),
    "inches as centimetres": (2.54 * np.round(66 + 3 * sample()), 2.54),
    "and rounded again": (np.round(2.54 * np.round(66 + 3 * sample()), 1), 2.54),
    "Fahrenheit as Celsius": (np.round((np.round(60 + 9 * sample()) - 32) / 1.8, 1), 5 / 9),
    "float32": (np.round(36.8 + 0.4 * sample(), 1).astype(np.float32), 0.1),
    "differences": (np.round(50 + sample(), 1) - np.round(48 + sample(1), 1), 0.1),
    "a flag": (1.0 * (sample() > 1.5), 1),
    "a code off the grid": (np.r_[2.54 * np.round(3 * sample()), [-999] * 200], 2.54),
    "a few finer values": (np.r_[np.round(5 * sample()) / 5, 0.25, 0.25, 1 / 3, 0.75], 0.2),
    "seconds since 1970": (1.7e9 + np.round(20 * sample()), 1),
    "heaps on fives": (np.r_[np.round(40 + 9 * sample()), 5 * np.round(8 + 2 * sample(1))], 1),
}


@pytest.mark.parametrize("name", GRIDS)
def test_finds_the_step(name):
    values, step = GRIDS[name]
    assert steps_of(values) == pytest.approx([step], rel=2e-3)


def test_a_plain_step_comes_out_as_its_decimal():
    assert steps_of(np.c_[GRIDS["float32"][0], GRIDS["halves"][0], sample()]) == [0.1, 0.5, 0]


@pytest.mark.parametrize("seed", range(40))
def test_any_step_and_offset_are_found_and_exact_values_have_none(seed):
    rng = np.random.default_rng(seed)
    step, values = 10 ** rng.uniform(-6, 6), sample(seed, rng.integers(60, 2000))
    rounded = step * (rng.uniform(-1000, 1000) + np.round(values * 10 ** rng.uniform(-0.3, 1)))
    assert steps_of(rounded) == pytest.approx([step], rel=1e-4)
    assert steps_of(np.r_[values, values[:5], [0] * rng.integers(5000)]) == [0]


def test_evenly_spaced_tight_clusters_are_no_grid():
    values = 10 * np.repeat(np.arange(30), 20) + 0.01 * sample()
    assert steps_of(np.r_[values, values[:3]]) == [0]
