"""Today's workers on each release's database: its unfinished jobs, its data and its programs."""

import math

import numpy as np
import pytest

import mixcore
from tests.compatibility import answers, stored
from tests.compatibility.shapes import ROUNDING, changed_values
from tests.support.requests import job_by

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("worker")]

MENDED = {
    # Its docs promised numbers, but in JSON it copied a column with decimal commas as text.
    "2493e3c": ["commands.py: scored[].size was null or string, and is null or number"],
}
"""The changes that a release's programs may see, since it did not do what it documented."""


@pytest.fixture(scope="module")
def worker(upgraded):
    upgraded.add_worker()
    upgraded.heal()


def given(model):
    """A model without its nulls, which a later release may fill in, or its learnt values."""
    if not isinstance(model, dict):
        return model
    return {
        name: given(part)
        for name, part in model.items()
        if part is not None and not model.get(f"{name}_prior")
    }


def changed_estimates(released, current):
    """The posterior means that differ by more than two runs' Monte Carlo error."""
    for place, (before, now) in enumerate(zip(released, current, strict=True)):
        assert now["kind"] == before["kind"]
        for name in before.keys() - {"kind"}:
            old, new = before[name], now[name]
            # The errors are themselves estimates, so a part of the posterior's width is added.
            width = np.subtract(old["upper"], old["lower"])
            allowed = 5 * np.hypot(old["mcse"], new["mcse"]) + width / 20 + 1e-9
            moved = (np.abs(np.subtract(new["mean"], old["mean"])) > allowed).any()
            if moved and old["is_median"] == new["is_median"]:
                yield f"component {place}'s {name} was {old['mean']}, and is {new['mean']}"


def changed_outlines(released, current, name):
    for before, now in zip(released, current, strict=True):
        if before is None:
            assert now is None
            continue
        origin = before["provenance"]
        kept = {"model": given(origin["model"]), "seed": origin["seed"], "data": origin["data"]}
        yield from changed_values(kept, now["provenance"], name)
        yield from changed_values(before["entries"], now["entries"], name)
        for change in changed_estimates(before["components"], now["components"]):
            yield f"{name}: {change}"


def changed_evidences(user, exact):
    for name, released in exact.items():
        result = user.result(user.submit(released["request"]))
        yield from changed_values(given(released["model"]), result["provenance"]["model"], name)
        evidence = result["log_evidence"]["value"]
        if evidence != pytest.approx(released["log_evidence"], abs=1e-8):
            yield f"the evidence of {name} was {released['log_evidence']}, and is {evidence}"


def test_a_stored_data_set_opens_and_can_be_fitted(user, replies):
    dataset = replies["dataset"]
    assert list(changed_values(dataset, user.get(f"/v1/datasets/{dataset['id']}"))) == []
    request = replies["requests"]["data set"] | {"model": {"components": 1}}
    request["method"] = {"name": "exact"}
    request["model"]["prior"] = replies["exact"]["normal"]["request"]["model"]["prior"]
    inline = request | {"data": stored.FILE_VALUES}
    evidence, expected = (user.result(user.submit(r))["log_evidence"] for r in (request, inline))
    assert evidence == expected


def test_the_migrated_database_takes_a_job_with_groups(user):
    groups = user.get(f"/v1/jobs/{user.fit(job_by(user))['id']}/groups")["groups"]
    assert [each["result"]["provenance"]["data"]["observations"] for each in groups] == [41, 41]


@pytest.mark.parametrize("status", ["running", "queued"])
def test_an_unfinished_job_finishes_with_the_model_that_was_accepted(user, replies, status):
    released = replies["unfinished"][status]
    result = user.result(released["job"])
    assert result["provenance"]["seed"] == released["provenance"]["seed"]
    model = given(released["provenance"]["model"])
    assert list(changed_values(model, result["provenance"]["model"])) == []
    for before, now in zip(released["components"], result["components"], strict=True):
        error = math.hypot(before["mean"]["mcse"], now["mean"]["mcse"])
        assert now["mean"]["mean"] == pytest.approx(before["mean"]["mean"], abs=5 * error)


def test_unfinished_jobs_of_every_model_finish_with_the_posterior_that_they_would_have_had(
    modeller, models
):
    changes = []
    for name, each in models["unfinished"].items():
        changes += changed_outlines(each["outlines"], answers.outlines(modeller, each["job"]), name)
    assert changes == []


def test_a_request_that_gives_its_prior_keeps_its_model(user, replies):
    assert list(changed_evidences(user, replies["exact"])) == []


def test_a_later_model_with_its_prior_given_keeps_its_evidence(modeller, models):
    assert list(changed_evidences(modeller, models["exact"])) == []


@pytest.mark.parametrize("name", ["categorical", "mixed", "limits-in-cells", "missing-dropped"])
def test_a_stored_data_set_gives_the_observations_that_it_gave(modeller, models, name):
    before = models["jobs"][name]
    with mixcore.Client(modeller.url, modeller.key) as client:
        jobs = before["job"], modeller.submit(before["request"])
        old, new = (client.wait(job["id"]) for job in jobs)
        assert new.result.provenance.data == old.result.provenance.data
        assert new.result.provenance.model.levels == old.result.provenance.model.levels
        assert new.assignments().rows == old.assignments().rows
        # The two classes lie far apart, so every sampler finds them.
        assert np.mean(np.equal(new.assignments().cluster, old.assignments().cluster)) > 0.9


def test_a_stored_column_of_text_names_the_groups_that_it_named(modeller, models):
    before = models["grouped"]["by-text"]
    groups = modeller.get(f"/v1/jobs/{modeller.fit(before['request'])['id']}/groups")["groups"]
    fields = ("index", "value", "rows", "seed")
    released = [{name: each[name] for name in fields} for each in before["stored"]["groups"]]
    assert list(changed_values(released, groups)) == []


def test_a_stored_job_downloads_as_a_fit_that_answers_the_same(modeller, models, tmp_path):
    changes, path = [], tmp_path / "job.mixcore"
    with mixcore.Client(modeller.url, modeller.key) as client:
        for name, each in models["jobs"].items():
            client.wait(each["job"]["id"]).save(path)
            # The release's library and its service gave one request the same draws.
            saved = models["saved"][name]
            current = answers.main_answers(mixcore.load(path), saved["questions"])
            changes += changed_values(saved["answers"], current, name, ROUNDING)
    assert changes == []


def test_the_releases_programs_run_and_find_every_field(release, upgraded, tmp_path):
    assert [program.stem for program in release.programs] == list(release.read("shapes.json"))
    changes = release.changed_by(release.programs, upgraded, tmp_path)
    assert list(changes) == MENDED.get(release.commit, [])


# The first release's programs all fit in their own process too, so `benchmarks.upgrade` runs them.
@pytest.mark.usefixtures("models")
def test_the_releases_own_client_and_command_work_with_todays_service(release, upgraded, tmp_path):
    if not release.is_in_history():
        pytest.skip(f"installing {release} needs its commit, and this copy has no such git history")
    programs, python = release.client_programs, release.install() / "python"
    assert programs
    assert list(release.changed_by(programs, upgraded, tmp_path, python)) == []
