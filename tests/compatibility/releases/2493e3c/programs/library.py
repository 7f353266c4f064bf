"""Every documented function, option and attribute that needs no service."""

import warnings

import numpy as np
import pandas as pd
from fitting import use_fit, use_groups
from samples import FRAME, QUICK, ROWS, SHORT, VALUES, finish, see, write_files
from sklearn.exceptions import ConvergenceWarning

import mixcore
from mixcore.examples import DOGS, GALAXIES

ATTRIBUTES = """weights_ means_ covariances_ n_components_ converged_ n_features_in_
    feature_names_in_"""


def use_estimator(covariance_type, shape):
    rows = pd.DataFrame(ROWS, columns=["a", "b"])
    model = mixcore.BayesianMixture(
        n_components=2,
        random_state=1,
        covariance_type=covariance_type,
        prior={"kappa": 0.05},
        method={"name": "gibbs", **SHORT},
    )
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        labels = model.fit_predict(X=rows)
        assert model.fit(X=rows) is model
    assert (model.n_components, model.random_state) == (2, 1)
    assert (model.covariance_type, model.prior) == (covariance_type, {"kappa": 0.05})
    assert model.method["name"] == model.fit_.result.provenance.method.name
    assert model.covariances_.shape == shape
    for name in ATTRIBUTES.split():
        see(f"{covariance_type} {name}", getattr(model, name))
    assert (model.predict(X=rows) == labels).all()
    assert model.predict_proba(X=rows).shape == (len(rows), 2)
    assert np.isclose(model.score(X=rows), model.score_samples(X=rows).mean())
    assert [part.shape for part in model.sample(n_samples=3)] == [(3, 2), (3,)]


def fit_sites():
    return mixcore.fit_each(data=FRAME, by="site", columns="size", cores=1, progress=False, **QUICK)


write_files()
see("examples", {"galaxies": GALAXIES, "dogs": DOGS})
use_fit(mixcore)
assert mixcore.fit(VALUES, cores=1, **QUICK).result == mixcore.fit(VALUES, cores=2, **QUICK).result
use_groups("groups", fit_sites)
for kind, expected in {"full": (2, 2, 2), "tied": (2, 2), "diag": (2, 2)}.items():
    use_estimator(kind, expected)
finish()
