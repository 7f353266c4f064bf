import numpy as np
import pytest

import mixcore
from mixcore.examples import DOGS, GALAXIES
from mixcore.jobs.blobs import CHUNK_BYTES
from tests.support.cases import CASES, DOG_MODEL, Z, assert_predicts, data_of, outcome_of
from tests.support.requests import galaxy_job

SETTINGS = {name: value for name, value in galaxy_job().items() if name != "data"}


@pytest.fixture(scope="module")
def path(service):
    return f"/v1/jobs/{service.fit(galaxy_job())['id']}"


@pytest.fixture(scope="module")
def local():
    return mixcore.fit(GALAXIES, **SETTINGS)


def test_the_dog_data_give_the_exact_weight(service):
    method = {"name": "gibbs", "draws": 20_000}
    request = {"data": {"values": DOGS}, "model": DOG_MODEL, "method": method, "seed": 1}
    weight = service.result(service.submit(request))["components"][0]["weight"]
    assert weight["mcse"] < 0.002
    assert abs(weight["mean"] - 0.7044) < Z * weight["mcse"] + 0.00005


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_the_predictive_density_matches_the_exact_sum(service, name):
    case = CASES[name]
    method = {"name": "gibbs", "draws": 5000}
    request = {"data": data_of(case), "model": case.model, "method": method, "seed": 1}
    job = service.fit(request)
    reply = service.client.post(f"/v1/jobs/{job['id']}/predict", json={"values": case.points})
    # The same draws give the same bits, and the library's draws give their Monte Carlo error.
    posterior = outcome_of(case.values, model=case.model, method=method, seed=1).posterior
    assert reply.json() == posterior.predict(case.points).model_dump()
    assert_predicts(posterior, case.points, case.exact.density(case.points))


def test_chains_and_draws_are_the_librarys(service, path, local):
    assert service.get(f"{path}/chains")["chains"] == [chain.model_dump() for chain in local.chains]
    expected = {name: array.tolist() for name, array in local.draws().items()}
    assert service.get(f"{path}/draws")["variables"] == expected
    chosen = service.get(f"{path}/draws", params={"variable": "weight"})["variables"]
    assert chosen == {"weight": expected["weight"]}
    assert service.client.get(f"{path}/draws?variable=x").json()["field"] == "variable"


def test_draws_longer_than_a_chunk_come_back_whole(service):
    settings = SETTINGS | {"method": {"name": "gibbs", "chains": 2, "draws": 40_000}}
    job = service.fit(galaxy_job(**settings))
    sent = service.get(f"/v1/jobs/{job['id']}/draws")["variables"]
    expected = mixcore.fit(GALAXIES, **settings).draws()
    assert sum(array.nbytes for array in expected.values()) > CHUNK_BYTES
    for name, array in expected.items():
        np.testing.assert_array_equal(sent[name], array)


@pytest.mark.parametrize(
    ("values", "field"),
    [([], "values"), ([1, "2"], "values[1]"), ([[1, 2]], "values"), ([0] * 100_001, "values")],
    ids=["none", "text", "too wide", "too many"],
)
def test_predict_names_what_is_wrong(service, path, values, field):
    reply = service.client.post(f"{path}/predict", json={"values": values})
    assert (reply.status_code, reply.json()["field"]) == (422, field)


def test_the_first_releases_client_is_sent_nothing_that_it_cannot_parse(service):
    data = {"values": [*GALAXIES, *[0] * 30, None], "missing": "model", "resolution": 0}
    job = service.fit(galaxy_job(data=data, labels={"for": "first client"}))
    result, listing = f"/v1/jobs/{job['id']}/result", "/v1/jobs?label=for=first client"
    assert [each["kind"] for each in service.get(result)["components"]] == ["regular"] * 2 + [
        "point"
    ]
    assert service.get(listing)["jobs"][0]["request"]["data"]["missing"] == "model"
    first = {"User-Agent": "python-httpx/0.28.1"}
    for component in service.get(result, headers=first)["components"]:
        assert all("mean" in field for field in component.values())
    assert service.get(listing, headers=first)["jobs"][0]["request"]["data"]["missing"] == "error"


@pytest.mark.parametrize("agent", ["python-httpx/0.28.1", "mixcore/0.1.0"])
def test_earlier_clients_get_the_diagnostics_that_they_know(service, path, agent):
    current = service.get(f"{path}/result")["diagnostics"]
    assert current.pop("components_converged") is current["converged"]
    assert service.get(f"{path}/result", headers={"User-Agent": agent})["diagnostics"] == current


@pytest.mark.slow
def test_only_current_clients_get_a_factor_covariance(service, tmp_path):
    values = np.random.default_rng(0).normal(size=(40, 60))
    values[::2, :20] += 4
    with mixcore.Client(service.url) as client:
        remote = client.fit(values, factors=1, loadings="own", seed=1)
        remote.save(tmp_path / "fit")
    local = mixcore.fit(values, factors=1, loadings="own", seed=1)
    assert remote.result.components == local.result.components
    assert mixcore.load(tmp_path / "fit").predict(values) == local.predict(values)

    earlier = {"headers": {"User-Agent": "mixcore/0.1.0"}}
    result = service.get(f"/v1/jobs/{remote.job_id}/result", **earlier)
    listed = {job["id"]: job for job in service.get("/v1/jobs", **earlier)["jobs"]}
    for model in (result["provenance"]["model"], listed[remote.job_id]["request"]["model"]):
        assert (model["covariance"], model["factors"], model["loadings"]) == (None, None, None)
    refusal = service.client.post("/v1/jobs", json={"data": {"values": values.tolist()}}, **earlier)
    assert "at most 50 columns" in refusal.json()["detail"]
    narrow = {"data": {"values": values[:, :12].tolist()}, "seed": 1}
    assert service.result(service.submit(narrow))["provenance"]["model"]["covariance"] == "factor"
    job = service.submit(narrow, **earlier)
    assert service.result(job)["provenance"]["model"]["covariance"] == "full"


@pytest.mark.slow
def test_only_current_clients_get_transforms_and_discrete_columns(service):
    rng = np.random.default_rng(0)
    values = np.column_stack([rng.lognormal(size=200), rng.integers(2, size=200)]).tolist()
    body = {"data": {"values": values}, "seed": 1}
    model = service.get(f"/v1/jobs/{service.fit(body)['id']}/result")["provenance"]["model"]
    assert (list(model["transforms"]), model["discrete"]) == (["x1"], {"x2": [0, 1]})
    local = mixcore.fit(values, seed=1).result.provenance.model
    assert model["transforms"] == local.transforms

    job = service.wait(service.submit(body, headers={"User-Agent": "mixcore/0.1.0"}))
    model = service.get(f"/v1/jobs/{job['id']}/result")["provenance"]["model"]
    assert (model["transforms"], model["discrete"]) == (None, None)
