import io

import arviz
import numpy as np
import polars as pl
import pytest

FORMULA = '=HYPERLINK("x";"y")'
SETTINGS = {"model": {"components": 2}, "method": {"name": "gibbs", "draws": 100}, "seed": 1}
READERS = {"csv": pl.read_csv, "parquet": pl.read_parquet}


@pytest.fixture(scope="module")
def path(service):
    rows = np.random.default_rng(1).normal(size=(40, 2)) + 9 * (np.arange(40)[:, None] // 20)
    rows[3, 0] = np.nan
    dataset = service.upload(pl.DataFrame(rows, [FORMULA, "@b"]).write_csv().encode())
    request = {"data": {"dataset": dataset["id"], "missing": "drop"}, "labels": {"a": FORMULA}}
    return f"/v1/jobs/{service.fit(request | SETTINGS)['id']}"


def download(service, path, form):
    reply = service.client.get(path, params={"format": form})
    assert reply.status_code == 200, reply.text
    assert reply.headers["content-disposition"].startswith("attachment")
    return reply.content


@pytest.mark.parametrize("form", READERS)
def test_tables_of_draws_hold_the_same_numbers_as_json(service, path, form):
    variables = service.get(f"{path}/draws")["variables"]
    table = READERS[form](io.BytesIO(download(service, f"{path}/draws", form)))
    assert table.select("chain", "draw").rows() == list(np.ndindex(4, 100))
    covariance = np.array(variables["covariance"])[:, :, 1, 0, 1]
    assert table["covariance[1][0][1]"].to_list() == covariance.ravel().tolist()
    assert table.width == 2 + sum(np.size(draws) for draws in variables.values()) / 400


@pytest.mark.parametrize("form", READERS)
def test_tables_of_assignments_hold_the_same_numbers_as_json(service, path, form):
    sent = service.get(f"{path}/assignments")
    assert sent["rows"] == [row for row in range(40) if row != 3]
    assert sent["cluster"] == [0] * 19 + [1] * 20
    table = READERS[form](io.BytesIO(download(service, f"{path}/assignments", form)))
    assert table.columns == [
        "row",
        "cluster",
        "membership[0]",
        "membership[1]",
        "group",
        "partition",
    ]
    expected = np.column_stack(
        [sent[name] for name in ("rows", "cluster", "membership", "group", "partition")]
    )
    np.testing.assert_array_equal(table.to_numpy(), expected)


@pytest.mark.parametrize("part", ["draws", "assignments"])
def test_a_spreadsheet_finds_no_formula(service, path, part):
    content = download(service, f"{path}/{part}", "csv")
    assert b"=" not in content
    assert b"@" not in content


def test_arviz_opens_the_netcdf_file(service, path, tmp_path):
    (tmp_path / "draws.nc").write_bytes(download(service, f"{path}/draws", "netcdf"))
    summary = arviz.summary(arviz.from_netcdf(tmp_path / "draws.nc"), round_to="none")
    means = np.array(service.get(f"{path}/draws")["variables"]["mean"])
    assert summary.loc[f"mean[1, {FORMULA}]", "mean"] == pytest.approx(means[:, :, 1, 0].mean())


def test_an_unknown_format_is_refused(service, path):
    reply = service.client.get(f"{path}/assignments?format=netcdf")
    assert (reply.status_code, reply.json()["field"]) == (422, "format")


def test_a_simulation_sends_back_the_seed_that_repeats_it(service, path):
    first = service.client.post(f"{path}/simulate").json()
    assert np.shape(first["values"]) == (1000, 2)
    assert service.client.post(f"{path}/simulate", json={"seed": first["seed"]}).json() == first
