"""Columns that are not fitted reach the profile by every way in, and are kept nowhere."""

import io
import zipfile

import numpy as np
import pandas as pd
import pytest

import mixcore

ROWS = np.arange(60)
FRAME = pd.DataFrame(
    {
        "size": 50.0 * (ROWS % 2) + np.random.default_rng(0).normal(size=60).round(3),
        "kind": np.where(ROWS % 2, "<i>large", "small"),
        "name": [f"person {row}" for row in ROWS],
        "site": np.where(ROWS < 30, "east", "west"),
    }
)
CSV = FRAME.to_csv(index=False).encode()
OPTIONS = {"components": 2, "method": {"name": "gibbs", "warmup": 50, "draws": 100}, "seed": 1}


@pytest.mark.slow
def test_a_frame_a_file_and_a_job_give_one_profile(service, tmp_path):
    local = mixcore.fit(FRAME, **OPTIONS)
    remote = mixcore.Client(service.url).fit(CSV, **OPTIONS)
    assert [column.column for column in local.result.profile] == ["kind", "size", "site"]
    assert (
        remote.result.profile == local.result.profile == mixcore.fit(CSV, **OPTIONS).result.profile
    )
    assert "100% <i>large" in repr(remote)
    page = service.client.get(f"/v1/jobs/{remote.job_id}/report").text
    assert "<td>&lt;i&gt;large</td>" in page
    assert "<i>large" not in page + local._repr_html_()
    local.save(tmp_path / "fit.mixcore")
    with zipfile.ZipFile(io.BytesIO((tmp_path / "fit.mixcore").read_bytes())) as saved:
        assert b"small" not in saved.read("observations.packet")
        assert b"person" not in b"".join(map(saved.read, saved.namelist()))
    stored = service.sql("SELECT name FROM job_chunks WHERE job_id = :id", id=remote.job_id)
    assert {name for (name,) in stored} == {"observations", "posterior"}


@pytest.mark.slow
def test_a_frame_sent_to_a_service_and_each_subset_have_it(service):
    client = mixcore.Client(service.url)
    assert (
        client.fit(FRAME, **OPTIONS).result.profile == mixcore.fit(FRAME, **OPTIONS).result.profile
    )
    for fits in (
        mixcore.fit_each(FRAME, by="site", cores=1, **OPTIONS),
        client.fit_each(CSV, by="site", **OPTIONS),
    ):
        kind, _ = fits["west"].result.profile
        assert (kind.column, kind.explained, kind.observations) == ("kind", 1, 30)
