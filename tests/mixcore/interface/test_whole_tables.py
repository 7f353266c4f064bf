"""A table with no settings, through the library, the command, the service and the estimator."""

import json
import subprocess

import httpx
import numpy as np
import pandas as pd
import pytest

import mixcore
from mixcore.inference import engine
from mixcore.interface.estimator import BayesianMixture
from tests.support.saved_table import LEFT_OUT, MEASURED, saved_table
from tests.support.service import MIXCORE, environment

pytestmark = pytest.mark.slow

QUICK = {"components": 2, "method": {"name": "gibbs", "warmup": 20, "draws": 20}, "seed": 1}
TABLE = saved_table()
FILE = TABLE.to_csv().encode()
ARRAY = TABLE.select_dtypes("number").to_numpy()


@pytest.fixture
def client(service):
    with mixcore.Client(service.url) as client:
        yield client


def command(folder, *arguments):
    done = subprocess.run(
        [*MIXCORE, *arguments], cwd=folder, env=environment(), capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("options", [{}, {"family": "auto"}, {"exclude": "age"}])
def test_the_library_and_the_service_give_one_result(client, options):
    fits = [
        each.fit(data, **QUICK, **options) for each in (mixcore, client) for data in (TABLE, FILE)
    ]
    assert all(fit.result == fits[0].result for fit in fits)
    assert fits[3].predict(TABLE) == fits[0].predict(TABLE)


@pytest.mark.parametrize("options", [{}, {"family": "auto", "exclude": "age"}])
def test_so_they_do_for_each_subset(client, options):
    table = TABLE.assign(eggs=TABLE.eggs.where(TABLE.sex == 1, 0))
    found = [
        [fit.result for fit in each.fit_each(data, "sex", **QUICK, **options).values()]
        for each in (mixcore, client)
        for data in (table, table.to_csv().encode())
    ]
    assert all(results == found[0] for results in found)
    first, second = (result.provenance.data.left_out for result in found[0])
    assert (first["year"], second) == ("year", first | {"eggs": "constant"})


def test_the_command_chooses_alike_and_scores_the_whole_table(tmp_path):
    (tmp_path / "herd.csv").write_bytes(FILE)
    (tmp_path / "quick.json").write_text(json.dumps({"method": QUICK["method"]}))
    flags = ["-k", "2", "--seed", "1", "--request", "quick.json", "--transforms", "none"]
    out = command(tmp_path, "fit", "herd.csv", *flags, "--json", "--save", "herd.mixcore")
    fit = mixcore.fit(TABLE, transforms={}, **QUICK)
    assert json.loads(out) == fit.result.model_dump(mode="json")
    np.savetxt(tmp_path / "bare.csv", ARRAY, delimiter=",")
    expected = mixcore.load(tmp_path / "herd.mixcore").predict(ARRAY).log_density
    for name in ("herd.csv", "bare.csv"):
        command(tmp_path, "predict", "herd.mixcore", name, "-o", "scored.csv")
        assert pd.read_csv(tmp_path / "scored.csv").log_density.tolist() == pytest.approx(expected)


def test_the_notes_say_what_was_done_and_an_empty_row_keeps_its_place():
    table = TABLE.astype(dict.fromkeys(MEASURED, float))
    table.loc[5, MEASURED] = np.nan
    fit = mixcore.fit(table, **QUICK)
    shown = " ".join(str(fit).split())
    assert fit.result.provenance.data.left_out == LEFT_OUT
    assert "'total' (determined by 'head', 'body')" in shown
    assert "modelled: 5, in 2 of 80 rows, of which 1 has no value at all" in shown
    weights = [each.weight.mean for each in fit.components]
    assert fit.assignments().membership[5] == pytest.approx(weights, abs=0.01)


def test_an_array_over_http_is_scored_as_it_was_sent(service, client):
    values = np.nan_to_num(ARRAY[:, [2, 8, 5]]).tolist()
    request = {"data": {"values": values}, "model": {"components": 2}, "seed": 1}
    job = service.fit(request | {"method": QUICK["method"]})
    path, here = f"/v1/jobs/{job['id']}", mixcore.fit(values, **QUICK)
    assert job["request"]["data"]["columns"] == ["x1", "x3"]
    scored = service.client.post(f"{path}/predict", json={"values": values}).json()
    assert scored["density"] == here.predict(values).density
    assert client.fit(values, **QUICK).result == here.result
    earlier = service.get(f"{path}/result", headers={"User-Agent": "mixcore/0.1.0"})
    assert earlier["diagnostics"]["warnings"][-1] == "Not fitted: 'x2' (constant)."


def test_a_service_that_knows_no_choice_gets_the_columns_that_it_always_did(client):
    transport = client._link.http._transport
    send, accepted = transport.handle_request, []

    def as_earlier(request):
        if request.url.path == "/v1/jobs":
            body = json.loads(request.read())
            for part, name in (("data", "exclude"), ("model", "left_out")):
                if name in body[part]:
                    field, detail = f"{part}.{name}", "there is no such field; check its spelling"
                    return httpx.Response(422, json={"field": field, "detail": detail})
            accepted.append(body["data"])
        return send(request)

    transport.handle_request = as_earlier
    table = TABLE[["name", "year", "head", "age", "sex"]]
    for data in (table, table.to_csv().encode()):
        client.submit(data, exclude=["age", "sex"], **QUICK)
        client.submit(data, by="sex", exclude="age", **QUICK)
    assert [(own["columns"], "missing" in own) for own in accepted] == [
        (["year", "head"], False)
    ] * 4


def shares():
    rng = np.random.default_rng(1)
    shapes = np.array([[24, 8, 5, 3], [8, 22, 6, 4], [6, 6, 14, 14]])[rng.choice(3, 300)]
    amounts = rng.gamma(shapes)
    return pd.DataFrame(amounts / amounts.sum(axis=1, keepdims=True), columns=list("abcd"))


def test_shares_have_their_three_components():
    assert len(mixcore.fit(shares(), seed=1).components) == 3


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_the_estimator_keeps_an_entry_for_every_feature():
    X = shares().assign(year=2007 + np.arange(300) % 3, study=4)
    mixture = BayesianMixture(3, 1, method=QUICK["method"]).fit(X)
    assert mixture.fit_.result.provenance.data.columns == ["a", "b", "c", "year"]
    assert mixture.means_[:, :4].sum(axis=1) == pytest.approx(1)
    assert mixture.covariances_[:, :4].sum(axis=1) == pytest.approx(np.zeros((3, 6)), abs=1e-9)
    assert mixture.predict(X).shape == (300,)
    assert mixture.sample(5)[0][:, 5] == pytest.approx(4)


def test_many_copies_of_unlike_scales_are_left_out_and_can_be_fitted_if_named():
    values = np.random.default_rng(0).normal(10, 1, (200, 5)) * [1, 1, 1, 3e4, 3e11]
    frame = pd.DataFrame(np.repeat(values, 2, axis=1), columns=list("abcdefghij"))
    assert mixcore.fit(frame, **QUICK).result.provenance.data.columns == list("acegi")
    named = mixcore.fit(frame, columns=list(frame), **QUICK)
    assert any("collinear" in warning for warning in named.diagnostics.warnings)


def test_a_singular_covariance_is_an_error_that_names_its_cause(monkeypatch):
    monkeypatch.setattr(engine, "summarise", lambda _: np.linalg.cholesky(np.zeros((2, 2))))
    with pytest.raises(mixcore.InputError, match="copies or sums of others"):
        mixcore.fit(TABLE, **QUICK)
