from mixcore.examples import GALAXIES
from tests.support.requests import galaxy_job, library_result

FILE = "name;speed\n" + "".join(f"g;{str(value).replace('.', ',')}\n" for value in GALAXIES)


def test_a_data_set_is_uploaded_fitted_listed_and_deleted(service):
    dataset = service.upload(FILE.encode(), "<b>galaxies.csv", decimal=",")
    assert (dataset["rows"], dataset["columns"]) == (82, ["name", "speed"])
    assert dataset["name"] == "<b>galaxies.csv"
    path = f"/v1/datasets/{dataset['id']}"
    assert service.get(path) == dataset == service.get("/v1/datasets")["datasets"][0]

    request = galaxy_job(data={"dataset": dataset["id"], "columns": ["Speed"]})
    job = service.submit(request, headers={"Idempotency-Key": dataset["id"]})
    assert job["request"]["data"]["columns"] == ["speed"]
    assert service.client.delete(path).status_code == 204
    assert service.client.get(path).status_code == 404
    assert service.result(job)["components"] == library_result(galaxy_job())["components"]

    assert service.submit(request, headers={"Idempotency-Key": dataset["id"]})["id"] == job["id"]
    assert service.client.post("/v1/jobs", json=request).json()["field"] == "data.dataset"


def test_a_missing_cell_is_named_dropped_or_by_default_modelled(service):
    dataset = service.upload(b"a,b\n1,1\n,2\n3,3\n9,4\n")
    data = {"dataset": dataset["id"], "columns": ["a"]}
    refused = service.client.post("/v1/jobs", json=galaxy_job(data=data | {"missing": "error"}))
    assert refused.status_code == 422
    assert "row 2" in refused.json()["detail"]
    job = service.fit(galaxy_job(data=data | {"missing": "drop"}))
    assert job["request"]["data"]["dropped"] == 1
    kept = service.result(service.submit(galaxy_job(data=data)))["provenance"]["data"]
    assert (kept["observations"], kept["hidden"]) == (4, {"missing": 1})


def test_bad_uploads_say_what_is_wrong(service):
    def refusal(**request):
        reply = service.client.post("/v1/datasets", **request)
        return reply.status_code, reply.json()["field"]

    file = {"file": ("a.csv", b"1\n2\n")}
    assert refusal(json={"values": [1]}) == (415, None)
    assert refusal(files={"other": ("a.csv", b"1\n")}) == (422, "file")
    assert refusal(files={"file": ("a.csv", b"")}) == (422, "file")
    assert refusal(files=file, data={"encoding": "klingon"}) == (422, "encoding")
    assert refusal(files=file, data={"decimals": ","}) == (422, "decimals")
