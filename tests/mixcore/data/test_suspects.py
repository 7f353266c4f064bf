import numpy as np
import pandas as pd
import pytest

import mixcore

STEPS = np.random.default_rng(0).permutation(24)


def warnings(name, values):
    frame = pd.DataFrame({"size": np.sin(STEPS), name: values})
    fit = mixcore.fit(frame, components=1, method="exact")
    return " ".join(each for each in fit.diagnostics.warnings if "looks like" in each)


@pytest.mark.parametrize(
    ("name", "values", "kind"),
    [
        ("seen", 2007 + STEPS % 3, "years"),
        ("yearBuilt", 1850 + STEPS, "years"),
        ("sampled", 45356 + 5 * STEPS, "a spreadsheet's dates"),
        ("sample date", 30000.25 + STEPS, "a spreadsheet's dates"),
        ("seen", 20240301 + STEPS, "dates written as YYYYMMDD"),
        ("seen", 1_700_000_000_000 + 86_400_000 * STEPS, "Unix timestamps"),
        ("customer_id", 7 * STEPS, "ids"),
        ("n", np.arange(24), "ids"),
        ("label", STEPS % 3, "labels"),
    ],
)
def test_a_column_that_is_no_measurement_is_named(name, values, kind):
    assert warnings(name, values).startswith(f"Column {name!r} looks like {kind}")


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("mass", 1800 + 25 * STEPS),
        ("depth", 2000.5 + STEPS),
        ("salary", 30_000 + 1000 * STEPS),
        ("years at work", STEPS),
        ("acid", STEPS),
        ("refractive index", 1.5 + STEPS / 100),
    ],
)
def test_measurements_are_not(name, values):
    assert warnings(name, values) == ""
