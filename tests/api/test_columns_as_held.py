"""Trials, exposures and frames' column types, through the service."""

import numpy as np
import pandas as pd
import pytest

import mixcore
from tests.support import real_columns as tables

QUICK = {"components": 2, "method": {"name": "gibbs", "warmup": 20, "draws": 50}, "seed": 1}


def everything():
    """A table with every kind of column, and the options that describe it."""
    table = tables.trial_arms(80).join([each(80) for each in (tables.reads, tables.sessions)])
    table = table.join(tables.claims(80)).assign(
        arm=pd.Categorical(table.arm, list("cab")),
        big=table.x > 5,
        size=pd.Categorical(np.resize(["small", "large", None], 80), ["small", "large", "huge"]),
    )
    families = {"y": "regression", "alt": "binomial", "events": "poisson", "size": "categorical"}
    families |= {"login": "von_mises", "length": "lognormal"}
    roles = {"covariates": ["x", "arm", "big"], "trials": "depth", "exposure": "years"}
    return table, QUICK | roles | {"families": families, "missing": "model"}


def test_a_frame_gives_the_librarys_fit(service):
    table, options = everything()
    here = mixcore.fit(table, **options)
    with mixcore.Client(service.url) as client:
        there = client.fit(table, **options)
        assert there.result == here.result
        assert there.predict(table) == here.predict(table)
        assert there.imputations() == here.imputations()
        data = client.job(there.job_id).request.data
    assert data.covariates == ["x", "arm=a", "arm=b", "big"]
    assert (data.trials, data.exposure) == ("depth", "years")


def test_subsets_give_the_librarys_fits(service):
    table, options = everything()
    table["site"] = np.arange(80) % 2
    here = mixcore.fit_each(table, "site", cores=1, **options)
    with mixcore.Client(service.url) as client:
        there = client.fit_each(table, "site", **options)
    assert [fit.result for fit in there.values()] == [here[0].result, here[1].result]


def test_intervals_and_errors_travel_beside_other_columns(service):
    table = tables.patients(80)
    age = table.pop("age")
    table = table.assign(since=age - 2, until=(age + 2).where(age < 50))
    options = QUICK | {"intervals": {"age": ["since", "until"]}, "errors": 0.3, "missing": "drop"}
    with mixcore.Client(service.url) as client:
        there = client.fit(table, families=tables.MIXED, **options)
    assert there.result == mixcore.fit(table, families=tables.MIXED, **options).result


def test_a_request_with_trials_in_place(service):
    reads = tables.reads()
    data = {"values": reads.alt.tolist(), "trials": reads.depth.tolist()}
    job = service.fit({"data": data, "model": {"components": 3}, "seed": 1})
    path = f"/v1/jobs/{job['id']}"
    components = service.client.get(f"{path}/result").json()["components"]
    for component, truth in zip(components, [0.06, 0.25, 0.5], strict=True):
        assert abs(component["probability"]["mean"] - truth) < 4 * component["probability"]["sd"]
    answer = service.client.post(f"{path}/predict", json={"values": [False, True], "trials": 1})
    assert sum(answer.json()["density"]) == pytest.approx(1)
    assert service.client.get(f"{path}/report").is_success
    for agent, family in (("mixcore/0.1.0", None), ("mixcore/0.1.0 replies/3", "binomial")):
        jobs = service.client.get("/v1/jobs", headers={"User-Agent": agent}).json()["jobs"]
        own = next(each for each in jobs if each["id"] == job["id"])
        assert own["request"]["model"]["family"] == family


def test_imputed_levels_stay_text(service):
    rows = [[x + 0.1 * n, "=1+1" if x else "b"] for x in (0, 9) for n in range(9)] + [[9.2, None]]
    model = {"families": {"x2": "categorical"}, "components": 2}
    job = service.fit({"data": {"values": rows, "missing": "model"}, "model": model, "seed": 1})
    path = f"/v1/jobs/{job['id']}/imputations"
    assert service.client.get(path).json()["level"] == ["=1+1"]
    assert ",'=1+1," in service.client.get(f"{path}?format=csv").text
