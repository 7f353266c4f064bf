"""Every documented route, parameter, header and page, with nothing but an HTTP client."""

import json
import os

import httpx
from samples import ENDLESS, FRAME, PRIOR, QUICK, READ, TEXT, VALUES, finish, see, write_files

SETTINGS = {"model": {"components": 2}, "method": QUICK["method"], "seed": 1}
CENSORED = {"values": [*VALUES, None], "counts": [1, 2, 1] * 3, "missing": "model"}
CENSORED |= {"limits": {"lower": 1.3, "upper": 10}, "resolution": 0.01}
REQUEST = SETTINGS | {"data": CENSORED, "estimators": ["cluster"], "shards": 2}
REQUEST |= {"model": {"components": 2, "prior": PRIOR}, "labels": {"team": "a"}}
WAIT = {"Prefer": "wait=300"}
STARTS = {"csv": (b"chain,draw,", b"row,c"), "parquet": b"PAR1", "netcdf": b"\x89HDF", "json": b"{"}
METRICS = """request_seconds_count{method= jobs{status= shards{status= longest_wait_seconds
    worker_processes worker_platforms worker_seconds lost_leases"""


def connect(**headers):
    headers["User-Agent"] = "routes"
    url = os.environ["MIXCORE_URL"]
    return httpx.Client(base_url=url, headers=headers, timeout=330, trust_env=False)


stranger, user = connect(), connect(Authorization=f"Bearer {os.environ['MIXCORE_API_KEY']}")


def ask(line, status=200, client=user, **options):
    reply = client.request(*line.split(), **options)
    assert reply.status_code == status, f"{line} gave {reply.status_code}: {reply.text[:300]}"
    return reply


def see_json(name, line, status=200, **options):
    reply = ask(line, status, **options)
    media = "application/json" if status < 400 else "application/problem+json"
    assert reply.headers["Content-Type"] == media
    return see(name, reply.json())


def see_pages(name, line):
    first = see_json(f"first page of {name}", f"{line}?page_size=1")
    second = ask(f"{line}?page_size=1&page_token={first['next_page_token']}").json()
    assert len(first[name]) == len(second[name]) == 1
    assert first[name] != second[name]


def fitted(name, data, **model):
    request = SETTINGS | {"data": data, "model": {"components": 2} | model}
    job = see_json(f"job {name}", "POST /v1/jobs", 202, json=request, headers=WAIT)
    assert job["status"] == "succeeded", job["error"]
    return f"/v1/jobs/{job['id']}"


def use_one_fit(name, path, points, **query):
    for part in ("result", "chains", "draws", "assignments", "imputations", "overview"):
        see_json(f"{name} {part}", f"GET {path}/{part}", params=query)
    chosen = ask(f"GET {path}/draws", params=query | {"variable": "weight"})
    assert list(chosen.json()["variables"]) == ["weight"]
    for form, start in STARTS.items():
        for part in ["draws"] if form == "netcdf" else ["draws", "assignments", "imputations"]:
            reply = ask(f"GET {path}/{part}", params=query | {"format": form})
            assert reply.content.startswith(start)
    assert "<svg" in ask(f"GET {path}/report", params=query).text
    assert ask(f"GET {path}/fit", params=query).content.startswith(b"PK")
    see_json(f"{name} predict", f"POST {path}/predict", json={"values": points}, params=query)
    see_json(
        f"{name} simulate", f"POST {path}/simulate", json={"count": 3, "seed": 1}, params=query
    )


def use_jobs():
    once = {"json": REQUEST, "headers": WAIT | {"Idempotency-Key": "once"}}
    job = see_json("submitted", "POST /v1/jobs", 202, **once)
    path = ask("POST /v1/jobs", 202, **once).headers["Location"]
    assert path == f"/v1/jobs/{job['id']}"
    see_json("job", f"GET {path}", headers=WAIT)
    assert not ask(f"HEAD {path}").content
    see_pages("shards", f"GET {path}/shards")
    use_one_fit("censored", path, [2, 9, None])
    assert len(ask(f"POST {path}/simulate").json()["values"]) == 1000
    name, data = ask(f"GET {path}/events").text.strip().splitlines()[-2:]
    assert name == "event: done"
    see("done event", json.loads(data.removeprefix("data:")))
    see_json("too late to cancel", f"POST {path}/cancel", 409)
    assert "<svg" in ask(f"GET {path.removeprefix('/v1')}", follow_redirects=True).text

    request = REQUEST | {"method": ENDLESS["method"]}
    endless = ask("POST /v1/jobs", 202, json=request).headers["Location"]
    with user.stream("GET", f"{endless}/events") as events:
        lines = events.iter_lines()
        assert next(lines) == "event: progress"
        see("progress event", json.loads(next(lines).removeprefix("data:")))
    see_json("no result yet", f"GET {endless}/result", 409)
    assert "<progress" in ask(f"GET {endless.removeprefix('/v1')}").text
    # Whether it had started is a matter of chance.
    see("cancelled", ask(f"POST {endless}/cancel").json() | {"started_at": None})
    listed = see_json("jobs", "GET /v1/jobs?status=succeeded&label=team=a")
    assert [each["id"] for each in listed["jobs"]] == [job["id"]]
    see_pages("jobs", "GET /v1/jobs")
    ask(f"DELETE {endless}", 204)
    see_json("no such job", f"GET {endless}", 404)


def use_values():
    rows = FRAME[["size", "plan"]].to_numpy().tolist()
    mixed = fitted("with text", {"values": rows}, families={"x2": "categorical"})
    use_one_fit("mixed", mixed, [[2, "x"], [9, None]])
    lines = fitted("with covariates", {"values": VALUES, "covariates": FRAME["dose"].tolist()})
    see_json("simulated lines", f"POST {lines}/simulate", json={"covariates": [1, 2]})
    fitted("with errors", {"values": VALUES, "errors": 0.1})
    fitted("with intervals", {"values": [[1, 2], [2, 4], [7, 9], [9, None]], "intervals": True})


def upload(name, content, **options):
    return see_json(f"upload {name}", "POST /v1/datasets", 201, files={"file": content}, **options)


def use_datasets():
    once = {"data": READ, "headers": {"Idempotency-Key": "once"}}
    table = upload("text", ("a.csv", TEXT), **once)["id"]
    assert upload("text", ("a.csv", TEXT), **once)["id"] == table
    with open("book.xlsx", "rb") as book:
        assert upload("book", book, data={"sheet": "second"})["reading"]["sheet"] == "second"
    see_json("data set", f"GET /v1/datasets/{table}")
    see_pages("datasets", "GET /v1/datasets")
    data = {"dataset": table, "columns": ["size"], "count_column": "times", "missing": "drop"}
    path = fitted("of a data set", data)
    ask(f"DELETE /v1/datasets/{table}", 204)
    see_json("assignments without the data set", f"GET {path}/assignments")


def use_groups():
    table = upload("sites", ("sites.csv", FRAME.to_csv(index=False)))["id"]
    data = {"dataset": table, "columns": ["size"], "error_columns": ["error"], "by": "plan"}
    path = fitted("with groups", data)
    see_pages("groups", f"GET {path}/groups")
    use_one_fit("group", path, [2, 9], group=1)
    see_json("no group named", f"GET {path}/result", 409)
    assert "report?group=1" in ask(f"GET {path.removeprefix('/v1')}").text
    path = fitted("with a failed group", {"dataset": table, "columns": ["size"], "by": "site"})
    assert see_json("groups", f"GET {path}/groups")["groups"][2]["error"]["code"] == "invalid_input"
    see_json("a failed group", f"GET {path}/result?group=2", 409)


def use_operations():
    for path in ("healthz", "acceptz", "readyz"):
        see_json(path, f"GET /{path}", client=stranger)
    metrics = ask("GET /metrics").text
    for name in METRICS.split():
        assert f"\nmixcore_{name}" in metrics, name
    assert "paths" in ask("GET /openapi.json", client=stranger).json()
    assert "<html" in ask("GET /docs", client=stranger).text
    assert "<form" in ask("GET /").text
    see_json("no key", "GET /v1/jobs", 401, client=stranger)
    see_json("wrong type", "POST /v1/jobs", 415, data={"data": "1"})
    refusal = see_json("unknown field", "POST /v1/jobs", 422, json=REQUEST | {"sed": 1})
    assert refusal["field"] == "sed"


write_files()
use_jobs()
use_values()
use_datasets()
use_groups()
use_operations()
finish()
