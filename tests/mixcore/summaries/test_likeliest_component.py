"""A fitted row's `cluster` is the component that its memberships and `predict` favour."""

import numpy as np
import pandas as pd
import pytest

import mixcore
from mixcore.data import from_values
from mixcore.summaries import assignments
from mixcore.summaries.membership import mean_membership
from mixcore.summaries.posterior import Posterior
from tests.support.cases import outcome_of, three_normals

GIBBS = {"name": "gibbs", "chains": 1, "warmup": 100, "draws": 200}


def clusters_of(fit, rows):
    """The fit's clusters, checked against all that a user could compare them with."""
    placed = fit.assignments()
    assert placed.cluster == np.argmax(placed.membership, axis=1).tolist()
    assert placed.cluster == np.argmax(fit.predict(rows).membership, axis=1).tolist()
    for cluster, group in zip(placed.cluster, placed.group, strict=True):
        assert cluster in fit.result.groups[group].components
    return np.array(placed.cluster)


@pytest.mark.slow
def test_crossing_lines_are_two_clusters_though_they_are_one_part(tmp_path):
    rng = np.random.default_rng(1)
    x, steep, arm = rng.uniform(0, 10, 400), rng.random(400) < 0.5, rng.integers(3, size=400)
    lines = np.array([5 + 0.2 * x, 2 + x]) + 1.5 * (arm == 1)
    y = rng.normal(np.where(steep, lines[1], lines[0]))
    frame = pd.DataFrame({"y": y, "x": x, "b": 1 * (arm == 1), "c": 1 * (arm == 2)})
    fit = mixcore.fit(frame, covariates=["x", "b", "c"], seed=1)
    cluster, nearest = clusters_of(fit, frame), np.abs(y - lines).argmin(axis=0)
    assert np.bincount(cluster) == pytest.approx([200, 200], abs=50)
    assert pd.crosstab(nearest, cluster).max().sum() > 0.9 * 400
    assert len(set(fit.assignments().group)) == 2
    assert len(set(fit.assignments().partition)) == 1
    fit.save(tmp_path / "fit")
    assert mixcore.load(tmp_path / "fit").assignments() == fit.assignments()


@pytest.mark.slow
def test_three_latent_classes_are_three_clusters():
    rng, weights = np.random.default_rng(1), [0.5, 0.3, 0.2]
    yes = np.repeat([[0.15, 0.15], [0.75, 0.25], [0.8, 0.8]], 3, axis=1)
    chances = yes[rng.choice(3, 800, p=weights)]
    answers = 1 * (rng.random(chances.shape) < chances)
    fit = mixcore.fit(answers, family="categorical", seed=1)
    cluster = clusters_of(fit, answers)
    best = (np.where(answers[:, None], yes, 1 - yes).prod(axis=2) * weights).argmax(axis=1)
    assert sorted(np.bincount(cluster)) == pytest.approx([188, 200, 412], abs=30)
    assert pd.crosstab(best, cluster).max().sum() > 0.9 * 800
    assert len(set(fit.assignments().group)) == 3


@pytest.mark.parametrize(
    ("options", "others"),
    [
        ({"components": 4, "method": GIBBS}, []),
        ({"components": "infinite", "method": {"name": "slice", "draws": 100}}, []),
        ({"components": 3, "method": GIBBS, "noise": True}, [-60, 45, 90]),
        ({"components": 3, "method": GIBBS, "points": [0]}, [0] * 30),
    ],
    ids=["finite", "infinite", "noise", "point mass"],
)
def test_every_kind_of_component_takes_the_rows_that_favour_it(options, others):
    values = np.r_[three_normals(300), others]
    fit = mixcore.fit(values, seed=1, **options)
    cluster = clusters_of(fit, values)
    assert len(set(cluster[:300])) > 1
    assert (cluster[300:] == len(fit.components) - 1).all()


def test_noise_takes_no_share_of_a_point_mass_however_small_the_units():
    values = np.r_[three_normals(300), -60, 45, 90, [0] * 30] * 1e-6
    fit = mixcore.fit(values, components=3, method=GIBBS, noise=True, points=[0], seed=1)
    assert fit.predict([0]).membership == [[0, 0, 0, 0, 1]]
    assert clusters_of(fit, values)[300:].tolist() == [3] * 3 + [4] * 30


@pytest.fixture(scope="module")
def overlapping():
    """A posterior from few rows, and many rows across its components' boundary."""
    values = np.random.default_rng(0).normal(np.repeat([0, 3], 10))
    posterior = outcome_of(values, model={"components": 2}, method=GIBBS).posterior
    return posterior, np.linspace(-1, 4, 3000)[:, None]


@pytest.mark.parametrize("seconds", [10, 0], ids=["all rows", "the least certain"])
def test_only_rows_that_predict_would_place_elsewhere_take_its_membership(
    overlapping, seconds, monkeypatch
):
    posterior, values = overlapping
    monkeypatch.setattr(assignments, "_SECONDS", seconds)
    own = mean_membership(posterior.blocks, posterior.states, values)
    predicted = np.array(posterior.predict(values).membership)
    differs = own.argmax(axis=1) != predicted.argmax(axis=1)
    assert differs.any()
    placed = posterior.assignment_arrays(from_values(values))
    assert (placed.cluster == predicted.argmax(axis=1)).all()
    assert placed.membership == pytest.approx(np.where(differs[:, None], predicted, own))


def test_the_partition_is_not_searched_for_unless_it_is_wanted(overlapping, monkeypatch):
    posterior, values = overlapping
    monkeypatch.delattr(assignments, "point_clustering")
    assert posterior.assignments(from_values(values), partition=False).partition is None


def test_draws_of_earlier_releases_keep_the_partition_as_their_clusters(overlapping):
    posterior, values = overlapping
    rows, packet = from_values(values), posterior.to_packet()
    now = Posterior.from_packet(packet).assignments(rows)
    assert now.cluster != now.partition
    del packet["earlier_labels"]
    stored_again = Posterior.from_packet(Posterior.from_packet(packet).to_packet())
    assert stored_again.assignments(rows, partition=False).cluster == now.partition
