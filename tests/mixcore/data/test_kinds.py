import numpy as np
import pytest

from mixcore.data.kinds import family_by_kind, other_than_measured

STEPS = np.random.default_rng(0).permutation(24)


def rng():
    return np.random.default_rng(1)


@pytest.mark.parametrize(
    ("name", "values", "kind"),
    [
        ("seen", 2007 + STEPS % 3, "year"),
        ("yearBuilt", 1850 + STEPS, "year"),
        ("year", 60 + STEPS, "year"),
        ("Month", 5 + STEPS % 5, "date"),
        ("sampled", 45356 + 5 * STEPS, "date"),
        ("sample date", 30000.25 + STEPS, "date"),
        ("seen", 20240301 + STEPS, "date"),
        ("seen", 1_700_000_000_000 + 86_400_000 * STEPS, "date"),
        ("customer_id", 7 * STEPS, "id"),
        ("patientno", 7 * STEPS, "id"),
        ("n", np.arange(24), "id"),
        ("chick", np.repeat(range(1, 11), [3, 9, 4, 2, 8, 8, 3, 7, 2, 6]), "id"),
        ("oven", 1 + STEPS % 4, "label"),
        ("label", STEPS % 3, "label"),
        ("mass", 1800 + 25 * STEPS, None),
        ("thickness", 1980 + STEPS, None),
        ("depth", 2000.5 + STEPS, None),
        ("salary", 40_000 + 100 * STEPS, None),
        ("years at work", STEPS, None),
        ("miles per day", 1 + STEPS, None),
        ("acid", STEPS, None),
        ("refractive index", 1.5 + STEPS / 100, None),
        ("air quality index", 30 + STEPS, None),
        ("eggs", np.sort(1 + rng().binomial(11, 0.4, 2000)), None),
    ],
)
def test_what_is_no_measurement(name, values, kind):
    assert other_than_measured(name, values.astype(float)) == kind


@pytest.mark.parametrize(
    ("name", "values", "family"),
    [
        ("smoker", rng().integers(0, 2, 200), "categorical"),
        ("agree", rng().integers(1, 6, 200), "categorical"),
        ("pain", rng().integers(0, 11, 200), "categorical"),
        ("dose", rng().choice([0.5, 1, 2], 200), "categorical"),
        ("eggs", rng().poisson(3, 200), "poisson"),
        ("visits", rng().poisson(1, 200), "poisson"),
        ("nodes", rng().negative_binomial(1, 0.12, 200), "negative_binomial"),
        ("age", rng().integers(0, 15, 200), None),
        ("lwt", rng().integers(80, 250, 200), None),
        ("length", rng().normal(size=200), None),
    ],
)
def test_each_kind_has_its_family(name, values, family):
    assert family_by_kind(name, values.astype(float)) == family
