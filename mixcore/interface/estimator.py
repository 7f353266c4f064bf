"""`BayesianMixture`: a fit behind scikit-learn's interface."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any, NamedTuple, Self

import numpy as np

try:
    from sklearn.base import BaseEstimator, DensityMixin
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.utils import check_random_state
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "BayesianMixture needs scikit-learn 1.6 or later: pip install --upgrade scikit-learn"
    ) from error

import warnings

import pandas as pd

from mixcore.data import from_values
from mixcore.data.arrays import default_names, own_names
from mixcore.data.levels import Coding
from mixcore.interface import library
from mixcore.runtime.blas import one_thread
from mixcore.spec.base import Floats, Ints
from mixcore.spec.errors import InputError
from mixcore.spec.model import LeftOut, ModelSpec
from mixcore.spec.result import Prediction
from mixcore.spec.service import MAX_POINTS

_COVARIANCES = {"full": "full", "tied": "tied", "diag": "diagonal", "factor": "factor"}
_PARAMETERS = {
    "model.components": "n_components",
    "model.covariance": "covariance_type",
    "model.factors": "factors",
    "model.loadings": "loadings",
    "seed": "random_state",
    "data.values": "X",
}


def _carrying_nothing(X: Floats, names: Sequence[str]) -> list[LeftOut]:
    """The constant and the determined columns. As in any array, all others are features."""
    with one_thread():
        choice = from_values(X, coding=Coding.of(ModelSpec())).choice
    left_out = choice.left_out if choice else []
    known = dict(zip(default_names(X.shape[1]), names, strict=True))
    for own in left_out:
        own.column, own.sources = (
            known[own.column],
            own.sources and [*map(known.__getitem__, own.sources)],
        )
    return left_out


class _Rebuilding(NamedTuple):
    """How the features that are left out follow from those that are fitted."""

    order: Ints
    """Each feature's place among the fitted ones, followed by those that are left out."""
    intercepts: Floats
    slopes: Floats
    """(fitted, left out)."""

    @classmethod
    def of(cls, X: Floats, names: Sequence[str], left_out: list[LeftOut]) -> Self:
        gone = np.array([own.position for own in left_out], dtype=np.int64)
        kept = np.delete(np.arange(X.shape[1]), gone)
        # With fewer rows than features, any others would fit as well as the true sources.
        sources = {name for own in left_out for name in own.sources or ()}
        used = np.array([names[at] in sources for at in kept.tolist()])
        given, centre = X[:, kept[used]], X.mean(axis=0)
        spreads, slopes = given.std(axis=0), np.zeros((len(kept), len(gone)))
        scores = (given - given.mean(axis=0)) / spreads
        slopes[used] = np.linalg.lstsq(scores, X[:, gone] - centre[gone])[0] / spreads[:, None]
        return cls(np.argsort(np.r_[kept, gone]), centre[gone] - centre[kept] @ slopes, slopes)

    def _widened(self, fitted: Floats, others: Floats) -> Floats:
        return np.concatenate([fitted, others], axis=-1)[..., self.order]

    def rows(self, fitted: Floats) -> Floats:
        return self._widened(fitted, self.intercepts + fitted @ self.slopes)

    def spreads(self, fitted: Floats) -> Floats:
        """Each component's covariance, or its variances, which count as independent."""
        if fitted.ndim == 2:
            return self._widened(fitted, fitted @ self.slopes**2)
        half = self._widened(fitted, fitted @ self.slopes).mT
        return self._widened(half, half @ self.slopes)


class BayesianMixture(DensityMixin, BaseEstimator):  # type: ignore[misc]
    """A mixture of normals that can stand in for `sklearn.mixture.GaussianMixture`.

    Parameters are posterior means, and predictions are averaged over the posterior. A feature that
    is constant, or that others determine, is not fitted, and its entries follow from the others'.

    Given `trials` or `exposure`, as one number or one for each row, `fit` takes the columns for
    binomial or Poisson counts. `means_` and `covariances_` are then those of one trial or one unit
    of exposure, and the methods that score rows need the same argument.

    Parameters
    ----------
    n_components : int, list of int, "infinite" or None, default=None
        A number, or numbers to compare. None infers it.
    random_state : int, RandomState or None, default=None
        An int is the `seed` of `mixcore.fit`.
    covariance_type : {"full", "tied", "diag", "factor"}, default="full"
        Only the last two take more than 50 features.
    factors, loadings, prior, method : as for `mixcore.fit`, default=None

    Attributes
    ----------
    fit_ : mixcore.Fit
        The whole fit, with intervals, draws, diagnostics and the report.
    n_components_ : int
    weights_ : array of shape (n_components_,)
    means_ : array of shape (n_components_, n_features)
    covariances_ : array
        Of shape (n_components_, n_features, n_features) if "full", (n_features, n_features) if
        "tied", and (n_components_, n_features) if "diag". With "factor" it is as for "full" if up
        to 50 features are fitted, and as for "diag" if more are.
    converged_ : bool
    n_features_in_ : int
    feature_names_in_ : array of shape (n_features,)
        Only when X has names.
    """

    def __init__(
        self,
        n_components: int | Sequence[int] | str | None = None,
        random_state: Any = None,
        *,
        covariance_type: str = "full",
        factors: int | None = None,
        loadings: str | None = None,
        prior: Mapping[str, Any] | None = None,
        method: str | Mapping[str, Any] | None = None,
    ) -> None:
        self.n_components = n_components
        self.random_state = random_state
        self.covariance_type = covariance_type
        self.factors = factors
        self.loadings = loadings
        self.prior = prior
        self.method = method

    def fit(self, X: Any, y: Any = None, *, trials: Any = None, exposure: Any = None) -> Self:
        """Fit the mixture to the rows of X. `y` is ignored."""
        if self.covariance_type not in tuple(_COVARIANCES):
            raise InputError("covariance_type", 'expected "full", "tied", "diag" or "factor"')
        X = validate_data(self, X, dtype=np.float64, ensure_min_samples=2)
        # One column has variances, which only the multivariate family can tie.
        several = X.shape[1] > 1 or self.covariance_type == "tied"
        counts = "binomial" if trials is not None else "poisson" if exposure is not None else None
        if counts and self.covariance_type in ("tied", "factor"):
            raise InputError(
                "covariance_type", "counts have no covariance of their own to tie or to factor"
            )
        frame = pd.DataFrame(X, columns=getattr(self, "feature_names_in_", None))
        names = own_names(frame) or default_names(X.shape[1])
        left_out = [] if counts or self.prior else _carrying_nothing(X, names)
        try:
            self.fit_ = library.fit(
                frame,
                family=counts or ("multivariate_normal" if several else "normal"),
                trials=trials,
                exposure=exposure,
                covariance=_COVARIANCES[self.covariance_type] if several and not counts else None,
                factors=self.factors,
                loadings=self.loadings,
                components=self.n_components,
                prior=self.prior,
                method=self.method,
                model={"left_out": left_out},
                seed=self._seed(),
                progress=False,
            )
        except InputError as error:
            field, bracket, rest = error.field.partition("[")
            if field in _PARAMETERS:
                error.printed = f"{_PARAMETERS[field]}{bracket}{rest}: {error.message}"
            raise
        self._rebuilding = _Rebuilding.of(X, names, left_out)
        self._keep_parameters(X.shape[1] - len(left_out))
        diagnostics = self.fit_.diagnostics
        self.converged_ = diagnostics.converged
        if not self.converged_:
            warnings.warn(" ".join(diagnostics.warnings), ConvergenceWarning, stacklevel=2)
        return self

    def _seed(self) -> int:
        if isinstance(self.random_state, Integral):
            return int(self.random_state)
        return int(check_random_state(self.random_state).randint(2**31 - 1))

    def _keep_parameters(self, width: int) -> None:
        components = [component.summaries() for component in self.fit_.components or []]
        self.n_components_ = len(components)
        self.weights_ = np.array([each["weight"].mean for each in components])
        centre = next(name for name in ("mean", "probability", "rate") if name in components[0])
        means = np.array([each[centre].mean for each in components]).reshape(-1, width)
        if centre == "mean":
            spreads = np.array(
                [(own.get("covariance") or own["variance"]).mean for own in components]
            )
            spreads = spreads.reshape(-1, 1, 1) if width == 1 else spreads
        else:
            spreads = means if centre == "rate" else means * (1 - means)
            spreads = (
                spreads[..., None] * np.eye(width) if self.covariance_type != "diag" else spreads
            )
        self.means_, spreads = self._rebuilding.rows(means), self._rebuilding.spreads(spreads)
        if self.covariance_type == "tied":
            # A point has no spread, and shares none.
            self.covariances_ = spreads[spreads.trace(axis1=1, axis2=2).argmax()]
        elif self.covariance_type == "diag" and spreads.ndim == 3:
            self.covariances_ = spreads.diagonal(axis1=1, axis2=2).copy()
        else:
            self.covariances_ = spreads

    def _prediction(self, X: Any, trials: Any, exposure: Any) -> Prediction:
        check_is_fitted(self, "fit_")
        rows = validate_data(self, X, dtype=np.float64, reset=False)
        return self.fit_.predict(rows, trials=trials, exposure=exposure)

    def predict_proba(self, X: Any, *, trials: Any = None, exposure: Any = None) -> Floats:
        """Each row's chance of each component, of shape (n_samples, n_components_)."""
        return np.array(self._prediction(X, trials, exposure).membership)

    def predict(self, X: Any, *, trials: Any = None, exposure: Any = None) -> Ints:
        """Each row's likeliest component."""
        return self.predict_proba(X, trials=trials, exposure=exposure).argmax(axis=1)

    def fit_predict(
        self, X: Any, y: Any = None, *, trials: Any = None, exposure: Any = None
    ) -> Ints:
        """Fit, and give each row's likeliest component."""
        given = {"trials": trials, "exposure": exposure}
        return self.fit(X, **given).predict(X, **given)

    def score_samples(self, X: Any, *, trials: Any = None, exposure: Any = None) -> Floats:
        """The log of the posterior predictive density at each row."""
        logs = self._prediction(X, trials, exposure).log_density
        return np.array([-np.inf if log is None else log for log in logs])

    def score(self, X: Any, y: Any = None, *, trials: Any = None, exposure: Any = None) -> float:
        """The mean of `score_samples`. Higher is better."""
        return float(self.score_samples(X, trials=trials, exposure=exposure).mean())

    def sample(self, n_samples: int = 1) -> tuple[Floats, Ints]:
        """New rows from the posterior predictive distribution, and the component of each.

        Rows of counts end in their trials or exposure, drawn from the data's.
        """
        check_is_fitted(self, "fit_")
        if not isinstance(n_samples, Integral) or n_samples < 1:
            raise InputError("n_samples", f"expected a whole number, 1 or more, not {n_samples!r}")
        rng = np.random.default_rng(self._seed())
        parts = [
            self.fit_.simulate(min(MAX_POINTS, n_samples - start), int(rng.integers(2**53)))
            for start in range(0, n_samples, MAX_POINTS)
        ]
        rows = np.concatenate(parts).reshape(n_samples, -1)
        # A row, and then its component given the row, have the law of the two drawn together.
        chances = np.cumsum(self.fit_.predict(rows).membership, axis=1)
        if len(self._rebuilding.intercepts):
            rows = self._rebuilding.rows(rows)
        return rows, (chances[:, :-1] <= rng.random((n_samples, 1))).sum(axis=1)
