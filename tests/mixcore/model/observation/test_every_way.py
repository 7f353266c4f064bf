"""Every family under every way of observing: alone, beside other families, and with noise."""

from functools import lru_cache
from pathlib import Path

import numpy as np
import pytest

from mixcore.data.levels import MISSING
from mixcore.data.observations import Observations, Record
from mixcore.inference.engine import Problem, resolve, run_here
from mixcore.model.assembly import blocks_for
from mixcore.model.families import FAMILIES
from mixcore.model.observation.bounds import settled
from mixcore.model.schema import KINDS_BY_WAY
from mixcore.spec.errors import InputError
from mixcore.spec.model import ModelSpec
from mixcore.spec.request import FitSettings
from mixcore.summaries.convergence import standard_error
from mixcore.summaries.density import log_densities
from tests.support import ways
from tests.support.cases import Z
from tests.support.laws import LAWS
from tests.support.marks import slow_except
from tests.support.ways import ROWS, SUBJECTS

SETTINGS = {
    "alone": (False, False),
    "beside others": (True, False),
    "with noise": (False, True),
    "beside others, with noise": (True, True),
}
IMPUTED_DRAWS = 2000


def _takes(name, way):
    subject = SUBJECTS[name]
    names = ["x1", "x2"][: 1 + len(subject.rest[0])]
    return blocks_for(ModelSpec(**subject.model), names).schema.takes(way)[0]


PAIRS = [(name, way) for name in SUBJECTS for way in KINDS_BY_WAY if _takes(name, way)]


def _request(name, way, beside, noise):
    """The model, and the five rows with a new one after them."""
    subject = SUBJECTS[name]
    given, _, options = ways.observed(subject, way)
    model, roles = subject.model | {"components": 2}, subject.model.get("roles", {})
    names = ["x1", "x2"][: 1 + len(subject.rest[0])]
    values = np.column_stack([subject.values, np.reshape(subject.rest, (ROWS + 1, -1))]) * 1.0
    ends = np.array([subject.noise, (-4, 4)][: len(names)], dtype=float).T
    first = len(names) - len(roles)
    if beside:
        model["families"] = dict.fromkeys(names[:first], model["family"])
        model["families"] |= {"count": "poisson", "level": "categorical"}
        model |= {"family": None, "prior": {"blocks": ways.BESIDE_PRIORS | {"x1": model["prior"]}}}
        if name == "categorical":
            del model["prior"]["blocks"]["level"]  # Both columns are one block.
        model["levels"] = model.get("levels", {}) | {"level": ["0", "1"]}
        names[first:first] = ways.BESIDE_PRIORS
        values = np.insert(values, [first] * 2, ways.BESIDE, axis=1)
        ends = np.insert(ends, [first] * 2, ways.BESIDE_RANGE, axis=1)
    lower, upper, errors = values.copy(), values.copy(), 0 * np.nan_to_num(values)
    lower[:, 0], upper[:, 0], errors[:, 0], _ = np.transpose(given)
    gaps, coded = np.isnan(values) | np.isinf(lower) & np.isinf(upper), model.get("levels", {})
    values[gaps], lower[gaps], upper[gaps] = 1, -np.inf, np.inf
    for part in (values, lower, upper):
        part[gaps & np.isin(names, list(coded))] = MISSING
    others = len(names) - 1
    if "resolution" in options:
        model["resolution"] = [options["resolution"]] + [0] * others
    if "limits" in options:
        model["limits"] = {side: [at] + [None] * others for side, at in options["limits"].items()}
    if noise:
        model |= {
            "noise": True,
            "noise_range": dict(zip(("lower", "upper"), ends.tolist(), strict=True)),
        }
    empty = Observations(
        values,
        None,
        tuple(names),
        None,
        0,
        "data.values",
        None,
        coded or None,
        len(roles) or None,
        roles or None,
    )
    return model, empty, Record(values, lower, upper, errors).joined()


def _problem(name, way, beside, noise, method=None):
    model, empty, records = _request(name, way, beside, noise)
    observations = empty.with_records(records[:ROWS])
    settings = FitSettings(seed=1, model=model, method=method or {})
    return Problem(observations, resolve(settings, observations)), observations, records


def test_every_family_is_walked():
    assert {subject.model["family"] for subject in SUBJECTS.values()} == FAMILIES.keys()


def test_the_manuals_table_is_this_one():
    lines = [f"| family | {' | '.join(KINDS_BY_WAY)} |", "|---" * (1 + len(KINDS_BY_WAY)) + "|"]
    by_marks = {}
    for name in FAMILIES:
        marks = " | ".join("yes" if _takes(name, way) else "no" for way in KINDS_BY_WAY)
        by_marks.setdefault(marks, []).append(f"`{name}`")
    lines += [f"| {', '.join(names)} | {marks} |" for marks, names in by_marks.items()]
    table = "\n".join(lines)
    manual = Path(__file__).parents[4] / "docs/measurement.md"
    assert table in manual.read_text(), f"the table should be:\n{table}"


@pytest.mark.parametrize("name", ["poisson", "binomial", "categorical"])
def test_a_way_without_a_meaning_is_refused_by_its_column(name):
    for way in {"rounding", "limits", "errors"} - {way for own, way in PAIRS if own == name}:
        model, empty, records = _request(name, "missing", True, False)
        record, first = Record.of(records, len(empty.columns)), [1] + [0] * (len(empty.columns) - 1)
        record.errors[0, 0] = way == "errors"
        limits = {"upper": [own or None for own in first]}
        model |= {"rounding": {"resolution": first}, "limits": {"limits": limits}}.get(way, {})
        with pytest.raises(InputError, match=r"column 'x1' .* so it can have no"):
            resolve(FitSettings(model=model), empty.with_records(record.joined()))


def _constrained(blocks, subject, parameters, rate, chance, share):
    """One component in the flat form, found by where `named` puts each entry."""
    own = LAWS[subject.model["family"]].shown(*parameters)
    pieces = []
    for block, places in blocks.by_constrained(np.arange(blocks.sizes.constrained)):
        shown = {"count": [[rate]], "level": [[[1 - chance, chance]]]}.get(block.name, own)
        if len(block.columns) == 2 and block.family.support.kind == "level":
            shown = [np.r_[np.ravel(own), 1 - chance, chance]]
        piece = np.empty(len(places))
        named = block.named(np.arange(len(places)) + 1.0).values()
        for indices, values in zip(named, shown, strict=True):
            indices, values = np.ravel(indices).astype(int), np.ravel(values)
            piece[indices[indices > 0] - 1] = values[indices > 0]
        pieces.append(piece)
    return blocks.with_share(pieces, np.array([share]))


@pytest.mark.parametrize(
    ("name", "way"),
    slow_except(PAIRS, [pair for pair in PAIRS if pair[0] in ("normal", "gamma", "poisson")]),
)
def test_each_rows_likelihood_is_its_integral(name, way):
    subject, (rate, chance, share) = SUBJECTS[name], (2.5, 0.3, 0.2)
    cells, draws = ways.observed(subject, way)[1], subject.draws(3)
    for beside, noise in SETTINGS.values():
        problem, _, records = _problem(name, way, beside, noise)
        blocks = blocks_for(problem.settings.model, problem.observations.columns)
        thetas = [
            blocks.theta(_constrained(blocks, subject, own, rate, chance, share))
            for own in zip(*draws, strict=True)
        ]
        states = np.c_[np.zeros(len(thetas)), thetas][:, None]
        found = np.exp(log_densities(blocks, states, settled(blocks.schema, records)))
        others = (
            np.prod(ways.beside_likelihoods(subject, rate, chance), axis=0) if beside else [1] * 6
        )
        for row, cell in enumerate(cells):
            column = ways.first_column(subject.model, draws, subject.rest[row])
            exact = ways.likelihood(subject, column, cell, points=4001) * others[row]
            if noise:
                stray = ways.likelihood(subject, ways.as_noise(subject, row), cell, points=4001)
                stray *= ways.BESIDE_AS_NOISE[row] if beside else 1
                exact = (1 - share) * exact + share * stray
            assert found[:, row] == pytest.approx(exact + 0 * found[:, row], rel=1e-4, abs=1e-9)


@lru_cache(1)
def _exact(name, way):
    return ways.Exact(SUBJECTS[name], ways.observed(SUBJECTS[name], way)[1])


def _assert_exact(name, way, setting, method):
    (beside, noise), exact = SETTINGS[setting], _exact(name, way)
    problem, observations, records = _problem(name, way, beside, noise, {"draws": 2000} | method)
    outcome, evidence = run_here(problem), exact.evidence(beside, noise)
    result, posterior = outcome.result, outcome.posterior
    assert result.diagnostics.converged
    if found := result.log_evidence:
        assert abs(found.value - np.log(evidence)) < Z * found.se < 0.25

    new = settled(posterior.blocks.schema, records[ROWS:])
    curve = np.exp(log_densities(posterior.blocks, posterior.states, new))
    error = standard_error(curve.reshape(*posterior.parameters.shape[:2], 1))[0]
    density = exact.evidence(beside, noise, ROWS + 1) / evidence
    assert abs(curve.mean() - density) < Z * error < 0.15 * density

    filled = posterior.imputation_arrays(observations)
    own = filled["column"] == 0
    assert own.sum() == {"rounding": 0, "missing": 2}.get(way, 3)
    if name not in ("categorical", "von_mises"):
        row, median = filled["rows"][own][-1:], filled["value"][own][-1:]
        for at, value in zip(row, median, strict=True):
            caps = {value - SUBJECTS[name].whole, value}
            shares = [exact.evidence(beside, noise, ROWS, at, cap) / evidence for cap in caps]
            allowed = Z * 0.5 * np.sqrt(1 / IMPUTED_DRAWS + 1 / result.diagnostics.ess)
            assert min(shares) - allowed < 0.5 < max(shares) + allowed
    assert np.allclose(np.sum(posterior.assignments(observations).membership, axis=1), 1)


FITS = [(*pair, setting) for pair in PAIRS for setting in SETTINGS if setting != "with noise"]
QUICK_FITS = [("gamma", "errors", "alone"), ("poisson", "limits", "beside others, with noise")]


@pytest.mark.parametrize(("name", "way", "setting"), slow_except(FITS, QUICK_FITS))
def test_the_posterior_is_the_exact_one(name, way, setting):
    _assert_exact(name, way, setting, {"target_ess": 2000})


@pytest.mark.slow
@pytest.mark.parametrize(
    "method", ["gibbs", "random_walk", "langevin", "tempered_transitions", "parallel_tempering"]
)
@pytest.mark.parametrize(
    ("name", "way"),
    [("student_t, two columns", "limits"), ("lognormal", "errors"), ("binomial", "intervals")],
)
def test_every_chain_method_takes_it_all_at_once(name, way, method):
    draws = {"random_walk": 30_000, "langevin": 8000}.get(method, 2000)
    _assert_exact(name, way, "beside others, with noise", {"name": method, "draws": draws})
