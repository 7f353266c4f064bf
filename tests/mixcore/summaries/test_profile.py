"""The profile, against the textbook's answers for groups that are known."""

import itertools
import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mixcore
from mixcore.data import from_values, read_table
from mixcore.data.observations import OtherColumns
from mixcore.data.other_columns import with_other_columns
from mixcore.display.text import result_text
from mixcore.inference.engine import Problem, resolve, run_here
from mixcore.spec.request import FitSettings
from mixcore.summaries.profile import profile

BRIEF = {"name": "gibbs", "chains": 2, "warmup": 50, "draws": 100}
RNG = np.random.default_rng(0)
GROUP = np.repeat([0, 1, 2], [40, 25, 10])
FRAME = pd.DataFrame(
    {
        "x": 100.0 * GROUP + RNG.normal(size=75),
        "age": np.where(RNG.random(75) < 0.1, np.nan, RNG.normal(40 + 5 * GROUP, 6)),
        "kind": np.where(RNG.random(75) < 0.8, GROUP, 0).choose(["ant", "<i>bee", "cow\x1b"]),
        "code": np.array([2, 9, 5])[GROUP],
        "name": [f"person {at}" for at in range(75)],
    }
)


def outcome_of(frame, model=None, count_column=None, columns=("x",)):
    table = read_table(frame.to_csv(index=False).encode())
    observations = table.observations(columns, count_column, "drop")
    observations = with_other_columns(observations, table, [count_column])
    settings = FitSettings(model=model or {"components": 3}, method=BRIEF, seed=1)
    return run_here(Problem(observations, resolve(settings, observations)))


def by_name(result):
    return {column.column: column for column in result.profile}


def profile_of(posterior, values, others, levels=None):
    """The profile of any rows and other columns, under some draws."""
    names, ones = [f"c{at}" for at in range(others.shape[1])], np.ones(len(values))
    levels = dict.fromkeys(names, levels) if levels else {}
    others = OtherColumns(names, others, levels, np.arange(len(values)), ones)
    in_draws = np.tile(posterior.group_of, (len(posterior.states), 1))
    found = profile(posterior, replace(from_values(values), others=others), in_draws)
    return [column for column in found if not column.fitted]


@pytest.fixture(scope="module")
def plain():
    return outcome_of(FRAME)


def test_a_mean_in_sure_groups_has_students_interval_and_kelleys_epsilon(plain):
    age, known = by_name(plain.result)["age"], FRAME.assign(group=GROUP).dropna()
    samples = [own.age.to_numpy() for _, own in known.groupby("group")]
    (line,) = age.lines
    intervals = [stats.ttest_1samp(own, 0).confidence_interval() for own in samples]
    assert line.mean == pytest.approx([own.mean() for own in samples])
    assert np.c_[line.lower, line.upper] == pytest.approx(np.array(intervals))
    assert (line.overall, line.sd) == pytest.approx((known.age.mean(), known.age.std(ddof=0)))
    f = stats.f_oneway(*samples).statistic
    epsilon = (f - 1) / (f + (len(known) - 3) / 2)
    assert (age.fitted, age.observations) == (False, len(known))
    assert age.explained == pytest.approx(epsilon * len(known) / 75)


def test_shares_in_sure_groups_have_wilsons_interval_and_tau_less_chance(plain):
    kind, table = by_name(plain.result)["kind"], pd.crosstab(GROUP, FRAME.kind)
    sizes = table.sum(axis=1)
    for line, (_, counts) in zip(kind.lines, table.items(), strict=True):
        assert line.mean == pytest.approx((counts / sizes).tolist(), abs=1e-6)
        for group, size in enumerate(sizes):
            wilson = stats.binomtest(counts[group], size).proportion_ci(method="wilson")
            # The profile's variance divides by one less than the size.
            slack = (wilson.high - wilson.low) / size
            assert (line.lower[group], line.upper[group]) == pytest.approx(wilson, abs=slack)
    alike = ((table.sum() / 75) ** 2).sum()
    tau = ((table**2).sum(axis=1).div(sizes).sum() / 75 - alike) / (1 - alike)
    assert kind.explained == pytest.approx((tau - 2 / 74) / (1 - 2 / 74))


def test_the_most_telling_come_first_and_codes_are_read_as_levels(plain):
    assert [column.column for column in plain.result.profile] == ["code", "x", "kind", "age"]
    assert [line.level for line in plain.result.profile[0].lines] == [None, "2", "5", "9"]
    text = result_text(plain.result)
    assert "100% at 9" in text
    assert "% <i>bee" in text
    assert "\x1b" not in text
    assert "person" not in plain.result.model_dump_json()


def test_other_columns_change_nothing_else_and_the_rows_order_no_bit(plain):
    alone, shuffled = outcome_of(FRAME[["x"]]), outcome_of(FRAME.sample(frac=1, random_state=0))
    np.testing.assert_array_equal(alone.posterior.parameters, plain.posterior.parameters)
    assert alone.result.components == plain.result.components
    assert shuffled.result == plain.result


def test_counts_are_copies_and_dropped_rows_are_absent():
    counts, frame = np.arange(75) % 4, FRAME.drop(columns="name")
    frame.loc[[1, 50], "x"] = np.nan
    counted = outcome_of(frame.assign(n=counts), count_column="n").result
    assert (
        counted.profile
        == outcome_of(frame.loc[frame.index.repeat(counts)].dropna(subset="x")).result.profile
    )


def test_chance_favours_neither_many_levels_nor_a_tiny_group(plain):
    """Over all shufflings the measure has mean 0, so its positive part is small."""
    rng, values = np.random.default_rng(1), np.repeat([0.0, 100, 200], [40, 18, 2])
    for levels in (2, 20):
        others = 1.0 * rng.integers(0, levels, (60, 200))
        found = profile_of(plain.posterior, values, others, list(map(str, range(levels))))
        # Uncorrected it would be 2 / 59. This is the positive part of a centred chi-squared.
        explained = np.array([column.explained for column in found])
        assert explained.mean() < 2 / 59 / np.e + 3 * explained.std() / np.sqrt(200)


def test_doubt_about_membership_is_that_of_all_allocations():
    x, y = np.linspace(-1.5, 1.5, 12), np.random.default_rng(2).normal(size=12)
    x, y = np.r_[x, [-9.0] * 20, [9.0] * 20], np.r_[3 * y, np.zeros(40)]
    prior = {"kind": "known", "mean": [-1.5, 1.5], "variance": [1, 1]}
    model = {"prior": prior, "weights": {"fixed": [0.5, 0.5]}}
    (line,) = by_name(outcome_of(pd.DataFrame({"x": x, "y": y}), model).result)["y"].lines
    chance, inside = (
        1 / (1 + np.exp(-3 * x[:12])),
        np.array([*itertools.product([0, 1], repeat=12)]),
    )
    weights, sizes = np.where(inside, chance, 1 - chance).prod(axis=1), inside.sum(axis=1) + 20
    means = inside @ y[:12] / sizes
    within = (inside @ y[:12] ** 2 / sizes - means**2) / (sizes - 1)
    sd = np.sqrt(weights @ (within + (means - weights @ means) ** 2))
    # The profile linearises the ratio, which errs by about one row in the group's 26.
    assert line.mean[1] == pytest.approx(weights @ means, abs=sd / 26)
    assert line.upper[1] - line.mean[1] == pytest.approx(stats.t.ppf(0.975, 25) * sd, rel=1 / 26)
    assert sd > 1.1 * np.sqrt(weights @ within)


@pytest.mark.slow
def test_a_fitted_columns_interval_is_the_posteriors_where_groups_overlap():
    rng = np.random.default_rng(3)
    values = rng.normal(3.6 * (rng.random(1000) < 0.4))
    result = mixcore.fit(values, components=2, seed=1, cores=1).result
    (line,) = result.profile[0].lines
    for at, component in enumerate(result.components):
        # A variance from 100 draws errs by a seventh, and is a part of the whole.
        assert line.mean[at] == pytest.approx(component.mean.mean, abs=0.4 * component.mean.sd)
        assert line.upper[at] - line.lower[at] == pytest.approx(3.92 * component.mean.sd, rel=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("components", [3, "infinite"])
@pytest.mark.parametrize("noise", [False, True])
def test_point_masses_noise_and_infinite_mixtures_agree_with_the_assignments(components, noise):
    values = np.r_[FRAME.x, [-999.0] * 9, np.linspace(-300, 500, 6 * noise)]
    options = {"components": components, "noise": noise, "points": [-999]}
    fit = mixcore.fit(values, seed=1, cores=1, **options)
    membership, (line,) = np.array(fit.assignments().membership), fit.result.profile[0].lines
    assert (line.lower[-1], line.mean[-1], line.upper[-1]) == pytest.approx([-999] * 3, abs=1e-4)
    for at, group in enumerate(fit.result.groups):
        chances = membership[:, group.components].sum(axis=1)
        slack = 1e-4 + (line.upper[at] - line.lower[at]) / 10
        assert line.mean[at] == pytest.approx(chances @ values / chances.sum(), abs=slack)


@pytest.mark.slow
def test_missing_cells_are_skipped_censored_ones_are_at_their_bound_and_angles_wrap():
    rng = np.random.default_rng(4)
    frame = FRAME[["x", "age"]].assign(turn=rng.normal(0, 20, 75) % 360)
    options = {"missing": "model", "limits": {"upper": [None, 45, None]}, "components": 1}
    fit = mixcore.fit(frame, families={"turn": "von_mises"}, seed=1, cores=1, **options)
    found = by_name(fit.result)
    assert found["age"].lines[0].mean == pytest.approx([frame.age.clip(upper=45).mean()])
    assert found["age"].observations == frame.age.count()
    (turn,) = found["turn"].lines
    assert turn.mean == pytest.approx([stats.circmean(frame.turn, 360)])
    assert turn.upper[0] - turn.lower[0] == pytest.approx(4 * 20 / np.sqrt(75), rel=0.25)
    assert {column.explained for column in fit.result.profile} == {0}
    assert "tells the groups" not in repr(fit)


def test_awkward_columns_give_finite_figures(plain):
    others = np.column_stack(
        [np.full(75, 0.1), np.r_[1e308, GROUP[1:]], 1e-300 * GROUP, np.full(75, np.nan)]
    )
    others = np.c_[others, np.r_[np.full(74, np.nan), 7.5], 1e15 + GROUP]
    found = {each.column: each for each in profile_of(plain.posterior, FRAME.x.to_numpy(), others)}
    explained = {name: column.explained for name, column in found.items()}
    assert explained == pytest.approx({"c0": 0, "c1": 74 / 75, "c2": 1, "c4": 0, "c5": 1})
    assert found["c0"].lines[0].upper == [0.1] * 3
    assert found["c4"].lines[0].mean == [None] * 3


@pytest.mark.slow
@pytest.mark.parametrize(("rows", "columns"), [(1_000_000, 2), (5000, 2000)])
def test_a_large_table_is_sampled_in_bounded_memory(plain, rows, columns):
    rng = np.random.default_rng(5)
    group = np.arange(rows) % 3
    others = rng.normal(size=(rows, columns))
    others[:, -1] += group
    values = 100.0 * group + rng.normal(size=rows)
    tracemalloc.start()
    first, *_ = profile_of(plain.posterior, values, others)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 400e6
    assert first.column == f"c{columns - 1}"
    assert first.observations < rows
    error = np.sqrt(3 / first.observations)
    assert first.lines[0].mean == pytest.approx([0, 1, 2], abs=4 * error)


def test_the_frame_and_a_saved_fit_have_it(tmp_path):
    fit = mixcore.fit(FRAME[["x"]], components=3, method=BRIEF, seed=1, cores=1)
    fit.save(tmp_path / "fit.mixcore")
    frame = mixcore.load(tmp_path / "fit.mixcore").profile()
    assert frame.loc[0, "group_2"] == pytest.approx(FRAME.x[GROUP == 2].mean())
    assert frame.loc[0, "group_2_lower"] == fit.result.profile[0].lines[0].lower[2]
    earlier = replace(fit, result=fit.result.model_copy(update={"profile": None}))
    with pytest.raises(mixcore.InputError, match="fit again"):
        earlier.profile()
