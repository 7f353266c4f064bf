"""Five rows of every family, observed in every way, with exact posteriors by quadrature.

This shares no code with mixcore. The way applies to the first column. A family is then its law of
that column given the rest of the row, at quasi-random draws of one component from its prior.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.special import betaln, gammaln, ive
from scipy.stats import qmc

from tests.support.laws import LAWS

INF, ROWS = np.inf, 5
BESIDE = np.array([[1, 0.0], [0, np.nan], [4, 1.0], [np.nan, 1.0], [6, 1.0], [3, 1.0]])
"""A count and a level, with gaps, for each row and for a new one."""
BESIDE_PRIORS = {"count": {"shape": 2, "rate": 0.7}, "level": {"concentration": 1}}
BESIDE_RANGE = [0, 0], [7, 1]


class Column(NamedTuple):
    """The first column's law given the row's others, and their own density."""

    pdf: Callable
    cdf: Callable
    others: np.ndarray | float = 1.0


def _column(law, others=1.0):
    return Column(law.pdf if hasattr(law, "pdf") else law.pmf, law.cdf, others)


def _given_second(law, second):
    covariance = law.root @ law.root.mT
    slope, gap = covariance[:, 0, 1] / covariance[:, 1, 1], second - law.mean[:, 1]
    mean, left = law.mean[:, 0] + slope * gap, covariance[:, 0, 0] - slope * covariance[:, 0, 1]
    sd = np.sqrt(covariance[:, 1, 1])
    if law.dof is None:
        return _column(stats.norm(mean, np.sqrt(left)), stats.norm.pdf(gap, 0, sd))
    left = left * (law.dof + (gap / sd) ** 2) / (law.dof + 1)
    return _column(stats.t(law.dof + 1, mean, np.sqrt(left)), stats.t.pdf(gap, law.dof, 0, sd))


def _angles(law):
    """By its Fourier series. The distribution function goes on rising by 1 with each turn."""
    orders = np.arange(1, 25)[:, None]
    sizes = ive(orders, law.concentration) / ive(0, law.concentration) / (np.pi * orders)
    turn = 2 * np.pi / law.period
    terms = sizes * np.exp(-1j * orders * turn * law.mean)

    def cdf(x):
        x = np.clip(x, -9 * law.period, 9 * law.period)
        waves = np.exp(1j * turn * np.reshape(x, (-1, 1)) * orders.T) - 1
        return x / law.period + (waves @ terms).imag.reshape(*np.shape(x)[:-1], -1)

    return Column(lambda x: np.exp(law.logpdf(x)), cdf)


def first_column(model, parameters, rest):
    name = model["family"]
    law = LAWS[name].frozen(model, *parameters)
    if name == "categorical":
        return Column(lambda x: law.columns[0][:, int(x)], lambda x: float(x > 0))
    if name == "von_mises":
        return _angles(law)
    if name == "regression":
        return _column(stats.norm(law.intercept + law.slopes @ rest, law.sd))
    if model.get("roles"):
        return _column(law.law(rest[0]))
    if len(rest):
        return _given_second(law, rest[0])
    if name == "student_t":
        return _column(stats.t(law.dof, law.mean[:, 0], law.root[:, 0, 0]))
    return _column(law)


@dataclass(eq=False)
class Subject:
    model: dict
    values: list
    """The first column, in order, and then a new value."""
    step: float
    noise: tuple
    """The noise's range in the first column."""
    rest: list = field(default_factory=lambda: [[]] * (ROWS + 1))

    @property
    def whole(self):
        return self.model["family"] in ("poisson", "negative_binomial", "binomial", "categorical")

    @property
    def paired(self):
        """Whether a second column is modelled with the first."""
        return bool(self.rest[0]) and not self.model.get("roles")

    def draws(self, log_count):
        uniforms = iter(qmc.Sobol(8, rng=0).random_base2(log_count).T)
        return LAWS[self.model["family"]].parameters(self.model, self.model["prior"], uniforms)

    @cached_property
    def nodes(self):
        return self.draws(15 if self.rest[0] or self.model["family"] == "student_t" else 13)


def _subject(family, prior, values, step, noise, rest=None, role=None, **model):
    model |= {"family": family, "prior": prior} | ({"roles": {"x2": role}} if role else {})
    others = {"rest": [[value] for value in rest]} if rest else {}
    return Subject(model, values, step, noise, **others)


_NORMAL = {"mean": 0.3, "kappa": 0.4, "shape": 4, "rate": 3}
_LINKED = {"mean": 0.3, "mean_variance": 1, "shape": 6, "rate": 1.5}
_PAIR = {"mean": [0.3, 0], "kappa": 0.7, "dof": 8, "scale": [[8, 4], [4, 7]]}
_DOF, _RATE = {"shape": 4, "rate": 0.8}, {"shape": 3, "rate": 2}
_REALS = [-3, -1.5, 0, 1.5, 3, 1.5], 1.5, (-4, 5)
_POSITIVES = [0.4, 0.8, 1.2, 2.4, 4.4, 1.6], 0.4, (0.1, 6)
_COUNTS = [0, 3, 3, 6, 9, 3], 3, (0, 12)
_SECOND, _EXPOSURES = [-1.2, -1.9, 0.4, 0.3, 1.8, 1.0], [0.5, 3, 1, 2, 1.5, 2]
SUBJECTS = {
    "normal": _subject("normal", _NORMAL, *_REALS),
    "multivariate_normal": _subject("multivariate_normal", _PAIR, *_REALS, _SECOND),
    "diagonal": _subject(
        "multivariate_normal", _PAIR | {"scale": [[8, 0], [0, 7]]}, *_REALS, _SECOND,
        covariance="diagonal",
    ),
    "student_t": _subject(
        "student_t", {"mean": [0.3], "kappa": 0.4, "dof": 8, "scale": [[6]]} | _DOF, *_REALS
    ),
    "student_t, two columns": _subject("student_t", _PAIR | _DOF, *_REALS, _SECOND),
    "regression": _subject(
        "regression", _NORMAL | {"mean": [0.3, 0.5], "kappa": [0.5, 1], "centre": [0.2]},
        *_REALS, _SECOND, "covariate",
    ),
    "lognormal": _subject("lognormal", _NORMAL | {"rate": 1}, *_POSITIVES),
    "exponential": _subject("exponential", _RATE, *_POSITIVES),
    "pareto": _subject("pareto", _RATE, *_POSITIVES[:2], (0.3, 6), minimum=0.3),
    "gamma": _subject("gamma", _LINKED, *_POSITIVES),
    "beta": _subject("beta", _LINKED | {"rate": 0.7}, [0.1, 0.2, 0.5, 0.7, 0.9, 0.6], 0.1, (0, 1)),
    "von_mises": _subject(
        "von_mises", {"rate": 0.6}, [0, 3, 6, 15, 21, 3], 3, (0, 24), period=24
    ),
    "poisson": _subject("poisson", _RATE | {"rate": 0.7}, *_COUNTS),
    "poisson, exposure": _subject("poisson", _RATE | {"rate": 1}, *_COUNTS, _EXPOSURES, "exposure"),
    "negative_binomial": _subject("negative_binomial", _LINKED | {"mean": 1.2}, *_COUNTS),
    "negative_binomial, exposure": _subject(
        "negative_binomial", _LINKED, *_COUNTS, _EXPOSURES, "exposure"
    ),
    "binomial": _subject(
        "binomial", {"mean": 0.4, "concentration": 3}, *_COUNTS, [7, 12, 8, 8, 10, 9], "trials"
    ),
    "categorical": _subject(
        "categorical", {"concentration": 1}, [0, 0, 1, 2, 2, 1], 0, (0, 2),
        levels={"x1": ["0", "1", "2"]},
    ),
}  # fmt: skip


class Cell(NamedTuple):
    """What is known of one value. A rounded one's mass is over its `step`."""

    lower: float
    upper: float
    error: float = 0.0
    step: float = 1.0


def observed(subject, way):
    """The cells as a record gives them, as the model then has them, and the model's options."""
    x, step, options = subject.values, subject.step, {}
    given = [Cell(value, value) for value in x]
    if way == "intervals":
        given[0], given[2], given[3] = Cell(-INF, x[1]), Cell(x[1], x[3]), Cell(x[3], INF)
    elif way == "errors":
        given[:ROWS:2] = (Cell(x[i], x[i], share * step) for i, share in ((0, 1), (2, 2), (4, 0.6)))
    elif way == "missing":
        given[1] = given[3] = Cell(-INF, INF)
    cells = list(given)
    if way == "rounding":
        half, options = step // 2 if subject.whole else step / 2, {"resolution": step}
        cells = [Cell(value - half, value + half, step=step) for value in x]
    elif way == "limits":
        low, high = x[0] + step / 3, x[3]
        options = {"limits": {"lower": low, "upper": high}}
        cells = [
            Cell(-INF, low) if at <= low else Cell(high, INF) if at >= high else Cell(at, at)
            for at in x
        ]
    return given, cells, options


def likelihood(subject, column, cell, cap=INF, points=301):
    """A cell's likelihood, counting only true values up to `cap`."""
    lower, upper, error, step = cell
    if period := subject.model.get("period"):
        lower, upper = (0 if lower == -INF else lower), (period if upper == INF else upper)
    if error:
        # By parts, which leaves a bounded and continuous integrand for the trapezoid rule.
        scores = np.linspace(-6.5, 6.5, points)[:, None]
        slopes = scores * stats.norm.pdf(scores) * (scores[1] - scores[0]) / error
        return column.others * (slopes * column.cdf(np.minimum(lower + error * scores, cap))).sum(0)
    if lower == upper:
        return column.others * column.pdf(lower)
    if subject.whole:
        lower = np.ceil(lower) - 1
    ends = (column.cdf(min(end, cap)) for end in (upper, lower))
    return column.others * np.subtract(*ends) / step


def as_noise(subject, row):
    """The noise's law of a row's first column."""
    low, high = subject.noise
    if subject.model["family"] == "binomial":
        high = subject.rest[row][0]
    if period := subject.model.get("period"):
        return Column(lambda x: 1 / period, lambda x: x / period)
    law = stats.randint(low, high + 1) if subject.whole else stats.uniform(low, high - low)
    return _column(law, 1 / 8 if subject.paired else 1.0)


def beside_likelihoods(subject, rates, chances):
    """(row, draw) for the columns of `BESIDE`. An exposure is that of every count in its row."""
    if "exposure" in subject.model.get("roles", {}).values():
        rates = rates * np.array(subject.rest)
    counts, levels = BESIDE.T[:, :, None]
    first = np.where(np.isnan(counts), 1, stats.poisson.pmf(counts, rates))
    return first, np.where(np.isnan(levels), 1, np.where(levels == 1, chances, 1 - chances))


BESIDE_AS_NOISE = np.where(np.isnan(BESIDE), 1, [1 / 8, 1 / 2]).prod(axis=1)


def _subset_means(likelihoods):
    """By bit mask, the mean over draws of the product of those rows' likelihoods."""
    products = np.ones((1, likelihoods.shape[1]))
    for row in likelihoods:
        products = np.concatenate([products, products * row])
    return products.mean(axis=1)


@cache
def _beside_marginals(subject):
    uniforms = (np.arange(4096) + 0.5) / 4096
    prior = BESIDE_PRIORS["count"]
    rates = stats.gamma.ppf(uniforms, prior["shape"], scale=1 / prior["rate"])
    return np.prod(
        [_subset_means(part) for part in beside_likelihoods(subject, rates, uniforms)], axis=0
    )


class Exact:
    """The posterior of two components under flat weights. Noise has a Beta(1, 4) share."""

    def __init__(self, subject, cells):
        self.subject, self.cells = subject, cells
        self.columns = [first_column(subject.model, subject.nodes, own) for own in subject.rest]
        self.regular = np.array([self._regular(row) for row in range(ROWS + 1)])

    def _regular(self, row, cap=INF):
        size = len(self.subject.nodes[0])
        own = likelihood(
            self.subject, self.columns[row], self.cells[row], cap, max(2**20 // size, 48) + 1
        )
        return np.broadcast_to(own, size)

    def evidence(self, beside, noise, rows=ROWS, capped=None, cap=INF):
        """Of the first rows, and of the true value in row `capped` being at most `cap`."""
        regular, stray = self.regular.copy(), np.zeros(ROWS + 1)
        if capped is not None:
            regular[capped] = self._regular(capped, cap)
        for row, cell in enumerate(self.cells if noise else ()):
            own = cap if row == capped else INF
            stray[row] = np.squeeze(
                likelihood(self.subject, as_noise(self.subject, row), cell, own)
            )
        marginals = _subset_means(regular) * (_beside_marginals(self.subject) if beside else 1)
        stray = stray * (BESIDE_AS_NOISE if beside else 1)
        labels = np.array(list(itertools.product(range(2 + noise), repeat=rows)))
        member = labels[:, None] == np.arange(3)[:, None]
        sizes, masks = member.sum(axis=2), member @ 2 ** np.arange(rows)
        logs = gammaln(1 + sizes[:, :2]).sum(axis=1) - gammaln(2 + rows - sizes[:, 2])
        logs += (betaln(1 + sizes[:, 2], 4 + rows - sizes[:, 2]) - betaln(1, 4)) * noise
        scattered = np.where(member[:, 2], stray[:rows], 1).prod(axis=1)
        return np.exp(logs) @ (marginals[masks[:, :2]].prod(axis=1) * scattered)
