"""Ties that are no groups: copied rows, ratios of small counts, and values at a cap."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

import mixcore
from mixcore.data import from_values
from mixcore.data.grids import are_ratios
from mixcore.data.repeats import are_copies
from mixcore.inference.engine import resolve
from mixcore.spec.phrasing import COMMAND
from mixcore.spec.request import FitSettings

BRIEF = {"name": "gibbs", "chains": 2, "warmup": 50, "draws": 100}


def model_of(values, counts=None, **model):
    return resolve(FitSettings(model=model), from_values(values, counts)).model


def fit(data, **options):
    return mixcore.fit(data, seed=1, cores=1, **options)


def two_groups(rng, rows=120, columns=3):
    return rng.normal(size=(rows, columns)) + 4 * (np.arange(rows) % 2)[:, None]


def copied(rng, rows):
    return np.repeat(rows, rng.geometric(0.3, len(rows)), axis=0)


def heaped(rng, rows):
    values = rng.normal(170, 12, (rows, 2))
    return np.where(rng.random((rows, 1)) < 0.8, 5 * (values / 5).round(), values)


COPIES = {
    "a join": lambda rng: copied(rng, two_groups(rng)),
    "a resample": lambda rng: rng.choice(two_groups(rng, 500, 2), 500),
    "a table twice": lambda rng: np.tile(two_groups(rng, 60, 4), (2, 1)),
    "of rounded rows": lambda rng: copied(rng, two_groups(rng, 200, 4).round(1)),
}
HONEST = {
    "coarse": lambda rng: two_groups(rng, 400, 2).round(),
    "fine": lambda rng: two_groups(rng, 700, 2).round(1),
    "fine in three columns": lambda rng: two_groups(rng, 12_000).round(1),
    "logarithms of rounded values": lambda rng: np.log(two_groups(rng, 2000, 2).round(1) + 9),
    "one column in two units": lambda rng: np.outer(rng.normal(size=500).round(2), [1, 1.8]),
    "one column": lambda rng: np.log(rng.normal(9, 1, 500).round(2)),
    "heaps": lambda rng: heaped(rng, 600),
    "ratings": lambda rng: rng.binomial(6, rng.beta(1, 3, (800, 1)), (800, 7)),
    "zeros in each column": lambda rng: (
        two_groups(rng, 900).round(1) * (rng.random((900, 3)) < 0.3)
    ),
    "rows of zeros too": lambda rng: np.r_[copied(rng, two_groups(rng)), np.zeros((150, 3))],
    "a few duplicates": lambda rng: np.tile(two_groups(rng, 600), (2, 1))[:630],
}


@pytest.mark.parametrize("name", COPIES | HONEST)
def test_copies_are_told_from_honest_ties(name):
    for seed in range(5):
        rows = (COPIES | HONEST)[name](np.random.default_rng(seed))
        assert are_copies(from_values(rows)) == (name in COPIES)


def test_counts_a_prior_and_the_option_keep_every_copy():
    rows = COPIES["a join"](np.random.default_rng(0))
    assert model_of(rows).repeats == "once"
    assert model_of(*np.unique(rows, axis=0, return_counts=True)).repeats is None
    assert model_of(rows, prior={"kappa": 0.1}).repeats is None
    assert model_of(rows, repeats="all").repeats == "all"


def test_rows_counted_once_give_the_fit_of_the_distinct_rows_and_all_are_assigned():
    rows = COPIES["a join"](np.random.default_rng(0))
    whole, distinct = (
        fit(own, components=2, method=BRIEF) for own in (rows, np.unique(rows, axis=0))
    )
    assert whole.components == distinct.components
    assert whole.result.profile == distinct.result.profile
    assert len(whole.assignments().group) == len(rows)
    assert f"{len(rows) - 120} repeats not counted" in " ".join(repr(whole).split())
    assert 'Set repeats="all"' in " ".join(repr(whole).split())
    assert '--repeats to "all"' in " ".join(COMMAND.result(whole.result).provenance.notes)
    again = fit(rows, model=whole.result.provenance.model, method=BRIEF)
    assert again.result.provenance.data == whole.result.provenance.data


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1])
def test_copied_rows_give_their_two_groups(seed):
    fitted = fit(COPIES["a join"](np.random.default_rng(seed)))
    assert fitted.diagnostics.converged
    assert len(fitted.result.groups) == 2


@pytest.mark.slow
def test_components_on_single_rows_are_named_with_the_cure():
    rng = np.random.default_rng(0)
    rows = np.repeat(two_groups(rng, 30), 6, axis=0)
    assert 'set repeats to "once"' in " ".join(fit(rows, repeats="all").diagnostics.warnings)


CHANCES = np.array([0.08, 0.5, 0.85])


def reads(rng, rows=600, depth=50):
    """Each row's group, its ratio, and the ratio's denominator."""
    group, depths = np.arange(rows) % 3, 6 + rng.negative_binomial(3, 3 / (depth - 3), rows)
    return group, rng.binomial(depths, CHANCES[group]) / depths, depths


WRITTEN = {
    "exactly": lambda ratios: ratios,
    "as float32": lambda ratios: ratios.astype(np.float32),
    "to four places": lambda ratios: ratios.round(4),
    "to three places": lambda ratios: ratios.round(3),
    "as percentages": lambda ratios: (100 * ratios).round(1),
}


@pytest.mark.parametrize("name", WRITTEN)
def test_ratios_are_rounded_by_their_denominators_and_have_no_point_mass(name):
    for seed in range(3):
        _, ratios, depths = reads(np.random.default_rng(seed), 1500)
        model = model_of(values := WRITTEN[name](ratios))
        assert model.points is None
        # The fractions that are counted lie unevenly under the three peaks.
        unit = values.max() / ratios.max()
        assert 0.5 < model.resolution[0] / unit / np.mean(1 / depths) < 2


def test_a_true_mass_among_ratios_stays_and_a_given_prior_keeps_exact_values():
    ratios = reads(np.random.default_rng(0))[1]
    assert model_of(np.r_[ratios, np.zeros(300)]).points == [0]
    assert model_of(ratios, prior={"kappa": 0.1}).resolution is None


def test_rounded_and_heaped_values_are_no_ratios():
    rng = np.random.default_rng(0)
    for _ in range(100):
        size = int(10 ** rng.uniform(1.5, 4))
        values = rng.normal(rng.random(), 10 ** rng.uniform(-2.5, 0), size) * rng.choice([1, 100])
        places = rng.integers(0, 5) - (rng.random(size) < rng.choice([0, 0.5]))
        values = np.r_[
            (values * 10.0**places).round() / 10.0**places, [1 / 3] * rng.choice([0, 50])
        ]
        assert not are_ratios(values, np.ones(len(values)))


@pytest.mark.slow
@pytest.mark.parametrize("components", [None, 3])
def test_ratios_give_their_three_groups(components):
    _, ratios, _ = reads(np.random.default_rng(1))
    fitted = fit(ratios, components=components)
    (line,) = fitted.result.profile[0].lines
    assert len(line.mean) == 3
    assert (abs(line.mean - CHANCES) < np.subtract(line.upper, line.lower)).all()
    assert "ratios of small whole numbers" in " ".join(repr(fitted).split())


def saturated(rng, side):
    group = rng.choice(3, 1500, p=[0.7, 0.27, 0.03])
    size = rng.normal(np.array([300, 820, 400])[group], np.array([50, 150, 50])[group])
    marker = rng.normal(np.array([1, 1.5, 4])[group], 0.3)
    return group, pd.DataFrame({"size": side * np.minimum(size, 1000), "marker": marker})


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "side"), [(0, 1), (1, -1)])
def test_a_small_pile_at_a_cap_or_a_floor_is_no_group(seed, side):
    group, frame = saturated(np.random.default_rng(seed), side)
    fitted = fit(frame)
    assert (frame["size"] == side * 1000).mean() < 0.05
    assert len(fitted.result.groups) == 3
    assert adjusted_rand_score(group, fitted.assignments().group) > 0.95
    assert f"stop at {side * 1000} in 'size'" in " ".join(repr(fitted).split())
    assert "give limits" in " ".join(repr(fitted).split())


def test_in_one_column_a_cap_is_named_and_a_code_or_a_zero_is_not():
    values = np.random.default_rng(0).normal(5, 2, 400)
    for piled, named in (
        (values.clip(max=8), True),
        (values.clip(min=2), True),
        ((values - 2).clip(min=0), False),
        (np.r_[values, [99] * 30], False),
    ):
        warnings = fit(piled, components=2, method=BRIEF).diagnostics.warnings
        assert ("give limits" in " ".join(warnings)) == named


@pytest.mark.slow
@pytest.mark.parametrize("blur", [0, 0.05])
def test_groups_that_are_only_subjects_are_named_as_such(blur):
    rng = np.random.default_rng(0)
    subjects = np.repeat(rng.normal([70, 170], 10, (12, 2)), 15, axis=0)
    frame = pd.DataFrame(subjects + rng.normal(0, blur, (180, 2)), columns=["weight", "height"])
    fitted = mixcore.fit(frame.assign(level=rng.normal(size=180)), seed=1)
    told = "a single value of 'weight' and 'height'" in " ".join(fitted.diagnostics.warnings)
    assert len(fitted.components) >= 10
    assert told == (blur == 0)
