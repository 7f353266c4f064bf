import json
import threading
import time

import arviz
import matplotlib
import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib import pyplot

import mixcore
from mixcore.examples import GALAXIES

matplotlib.use("agg")

QUICK = {"method": {"name": "gibbs", "draws": 300}, "seed": 1}


@pytest.fixture(scope="module")
def fit():
    return mixcore.fit(GALAXIES, components=3, **QUICK)


def test_short_arguments_stand_for_the_requests_fields(fit):
    whole = mixcore.fit(np.array(GALAXIES), model={"components": np.int64(3)}, **QUICK)
    assert whole.result == fit.result
    assert (
        mixcore.fit([1, 2], components=1, method="gibbs").result.provenance.method.name == "gibbs"
    )


def test_a_file_and_a_frame_give_the_same_fit(tmp_path):
    frame = pd.DataFrame({"who": list("abcd"), "size": [1.5, 2, 9, 9.5], "n": [3, 4, 5, 6]})
    frame.to_csv(tmp_path / "sizes.csv", sep=";", decimal=",")
    options = {"columns": "size", "count_column": "n", "components": 2, **QUICK}
    read = mixcore.fit(tmp_path / "sizes.csv", **options)
    assert read.result == mixcore.fit(frame, **options).result
    assert read.result.provenance.data.observations == 18
    frame["year"] = [2007, 2008, 2009, 2007]
    del options["columns"]
    for data in (frame, frame.to_csv(index=False).encode()):
        result = mixcore.fit(data, exclude=["who", "year"], **options).result
        assert [column.column for column in result.profile] == ["size", "year"]
        assert result.model_copy(update={"profile": read.result.profile}) == read.result
    assert "taken for an index" in str(read)


@pytest.mark.parametrize(
    ("data", "options", "field"),
    [
        ([1, 2], {"components": 0}, "model.components"),
        ([1, 2], {"components": 2, "model": {"components": 2}}, "model.components"),
        ([1, 2], {"method": "gibs"}, "method"),
        ([1, 2], {"prior": {"kapa": 1}}, "model.prior.kapa"),
        ([1, 2], {"columns": ["a"]}, "data.columns"),
        (pl.DataFrame({"a": [1]}), {"columns": ["b"]}, "data.columns"),
        (b"a\n1\n", {"counts": [1]}, "data.counts"),
        (b"a\n1\n", {"read": {"decimal": ";"}}, "decimal"),
        ("absent.csv", {}, "file"),
    ],
)
def test_bad_arguments_are_named(data, options, field):
    with pytest.raises(mixcore.InputError) as caught:
        mixcore.fit(data, **options)
    assert caught.value.field == field


def test_a_misspelt_argument_is_refused():
    with pytest.raises(TypeError, match="no argument 'component'"):
        mixcore.fit([1, 2], component=2)


def test_progress_rises_to_one_and_the_bar_clears_itself(capsys):
    shares = []
    mixcore.fit(GALAXIES, components=2, progress=shares.append, **QUICK)
    assert shares == sorted(shares)
    assert shares[0] < shares[-1] == 1
    assert capsys.readouterr().err == ""
    mixcore.fit(GALAXIES, components=2, progress=True, **QUICK)
    shown = capsys.readouterr().err.split("\r")
    assert "100%" in shown[-3]
    assert not "".join(shown[-2:]).strip()


def test_the_printed_table_has_each_components_figures(fit):
    lines = str(fit).splitlines()
    assert lines[0] == "3 normal components, fitted to 82 observations of x"
    for line, component in zip(lines[3:6], fit.components, strict=True):
        _, weight, *_, mean, lower, _, upper = line.replace("(", "").replace(")", "").split()[:9]
        assert float(weight) == pytest.approx(component.weight.mean, abs=0.005)
        expected = [component.mean.mean, component.mean.lower, component.mean.upper]
        assert [float(mean), float(lower), float(upper)] == pytest.approx(expected, abs=0.05)


def test_arviz_summarises_the_draws(fit):
    summary = arviz.summary(fit.to_arviz(), round_to="none")
    assert summary.loc["mean[0]", "mean"] == pytest.approx(fit.draws()["mean"][..., 0].mean())


def test_the_plot_shows_the_results_density_over_a_unit_histogram(fit):
    (axes,) = fit.plot().axes
    np.testing.assert_array_equal(axes.lines[0].get_ydata(), fit.result.density.mean)
    bars = [path.vertices.T for path in axes.collections[0].get_paths()]
    assert sum(np.trapezoid(y, x) for x, y in bars) == pytest.approx(1)
    pyplot.close("all")


def test_files_take_their_format_from_their_name(fit, tmp_path):
    fit.save_draws(tmp_path / "draws.json")
    fit.save_assignments(tmp_path / "rows.parquet")
    saved = json.loads((tmp_path / "draws.json").read_text())["variables"]
    assert saved["weight"] == fit.draws()["weight"].tolist()
    assert pl.read_parquet(tmp_path / "rows.parquet")["cluster"].to_list()[:8] == [0] * 7 + [1]
    with pytest.raises(mixcore.InputError, match="must end in"):
        fit.save_assignments(tmp_path / "rows.nc")


def test_a_columns_name_stays_text():
    name = "<img src=x> $\\nope$ \x1b[2J"
    fit = mixcore.fit(pd.Series(GALAXIES, name=name), components=2, **QUICK)
    assert "<img" not in fit._repr_html_()
    assert "&lt;img src=x&gt;" in fit._repr_html_()
    assert "\x1b" not in str(fit)
    with pytest.warns(UserWarning, match="Glyph"):
        fit.plot().canvas.draw()
    pyplot.close("all")


@pytest.fixture(scope="module")
def named():
    frame = pd.DataFrame({"Body mass": GALAXIES, "wait": np.sin(np.arange(82))})
    return frame, mixcore.fit(frame, components=2, **QUICK)


def test_a_frames_columns_are_matched_by_name(named):
    frame, fit = named
    expected = fit.predict(frame.to_numpy())
    assert fit.predict(frame[["wait", "Body mass"]].assign(id="a")) == expected
    assert fit.predict(pl.DataFrame({"wait": [0], "body_mass": [GALAXIES[0]]})).density == (
        fit.predict([[GALAXIES[0], 0]]).density
    )
    assert fit.predict(pd.DataFrame(frame.to_numpy())) == expected


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        (["wait"], "lacks 'Body mass'"),
        (["wait", "speed"], "lacks 'Body mass' and has 'speed', which the fit does not know"),
        (["wait", "Body mass", "wait"], "repeats a name"),
    ],
)
def test_a_frame_without_the_fitted_columns_is_refused(named, names, cause):
    with pytest.raises(mixcore.InputError, match=cause):
        named[1].predict(pd.DataFrame(1.0, [0], names))


def test_a_fit_without_names_takes_a_frame_in_order(fit):
    assert fit.predict(pd.DataFrame({"speed": [9, 20]})) == fit.predict([9, 20])
    with pytest.raises(mixcore.InputError, match="`mixcore predict` scores a file"):
        fit.predict("new.csv")


def test_the_table_has_a_row_for_each_component(fit, named):
    table = fit.table()
    assert table["mean"].tolist() == [each.mean.mean for each in fit.components]
    assert table["weight_upper"].tolist() == [each.weight.upper for each in fit.components]
    last, row = named[1].components[1], named[1].table().loc[1]
    assert row["mean_lower[wait]"] == last.mean.lower[1]
    assert row["variance[wait]"] == last.covariance.mean[1][1]


@pytest.mark.parametrize(
    "options", [{}, {"components": "infinite"}, {"method": "parallel_tempering", "components": 2}]
)
def test_cores_change_no_bit(options):
    values = np.random.default_rng(0).normal(size=(30, 2)) + np.repeat([[0], [5]], 15, axis=0)
    options = options | {
        "method": {"name": options.get("method", "auto"), "warmup": 60, "draws": 60}
    }
    one, three = (mixcore.fit(values, seed=1, shards=4, cores=n, **options) for n in (1, 3))
    assert (one.result, one.chains) == (three.result, three.chains)


def test_an_interruption_stops_every_thread_at_once():
    before, seen = threading.active_count(), []

    def interrupt(done):
        seen.append((threading.active_count(), time.monotonic()))
        if seen[-1][0] > before:
            raise KeyboardInterrupt

    endless = {"name": "gibbs", "warmup": 10_000_000}
    with pytest.raises(KeyboardInterrupt):
        mixcore.fit(range(5000), components=2, method=endless, cores=3, progress=interrupt)
    assert time.monotonic() - seen[-1][1] < 5
    assert threading.active_count() == before


@pytest.mark.parametrize("cores", [0, 1.5, True])
def test_cores_must_be_a_count(cores):
    with pytest.raises(mixcore.InputError, match="cores"):
        mixcore.fit([1, 2, 4], cores=cores)
