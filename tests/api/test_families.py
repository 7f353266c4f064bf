"""Levels, covariates and noise, through the service."""

import httpx
import numpy as np
import pandas as pd
import pytest

import mixcore

QUICK = {"components": 2, "method": {"name": "gibbs", "warmup": 20, "draws": 50}, "seed": 1}
HOSTILE = ["<script>alert(1)</script>", "=cmd|' /C calc'!A0", "$\\frac{$"]


def table():
    rng = np.random.default_rng(0)
    numbers = pd.DataFrame(rng.normal(size=(30, 2)).round(3), columns=["y", "dose"])
    return numbers.assign(answer=rng.choice(HOSTILE, 30), stars=rng.choice([1, 3, 5], 30))


@pytest.mark.parametrize("as_file", [False, True])
@pytest.mark.parametrize(
    "options",
    [
        {"families": {"answer": "categorical", "stars": "categorical"}, "noise": True},
        {"covariates": ["dose"], "columns": ["y"]},
    ],
    ids=["blocks", "regression"],
)
def test_the_service_gives_the_librarys_fit(service, options, as_file):
    data = table().to_csv(index=False).encode() if as_file else table()
    here = mixcore.fit(data, **QUICK, **options)
    with mixcore.Client(service.url) as client:
        there = client.fit(data, **QUICK, **options)
        assert there.result == here.result
        given = {"covariates": [0.5, 2]} if "covariates" in options else {}
        rows = here.simulate(4, seed=2, **given)
        assert there.simulate(4, seed=2, **given).tolist() == rows.tolist()
        assert there.predict(rows) == here.predict(rows)
        assert there.assignments() == here.assignments()
        for name, draws in here.draws().items():
            np.testing.assert_array_equal(there.draws()[name], draws)


def test_levels_stay_text_and_the_first_client_can_still_list_jobs(service, tmp_path):
    rows = table()[["answer", "stars"]].to_numpy().tolist()
    model = {"family": "categorical", "components": 2}
    job = service.fit({"data": {"values": rows}, "model": model, "method": QUICK["method"]})
    path = f"/v1/jobs/{job['id']}"
    page = service.client.get(f"{path}/report").text
    assert "&lt;script&gt;alert(1)" in page
    assert HOSTILE[0] not in page
    assert "cmd" not in service.client.get(f"{path}/draws?format=csv").text
    simulated = service.client.post(f"{path}/simulate", json={"count": 3}).json()
    assert simulated["levels"] == {"x1": sorted(HOSTILE), "x2": ["1", "3", "5"]}
    unknown = service.client.post(f"{path}/predict", json={"values": [["other", 1]]}).json()
    assert "'other'" in unknown["warnings"][0]
    (tmp_path / "fit").write_bytes(service.client.get(f"{path}/fit").content)
    mixcore.load(tmp_path / "fit").plot().savefig(tmp_path / "levels.png")
    listed = httpx.get(f"{service.url}/v1/jobs", trust_env=False).json()["jobs"]
    assert [each["request"]["model"]["family"] for each in listed if each["id"] == job["id"]] == [
        None
    ]
