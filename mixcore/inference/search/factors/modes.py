"""The factor search on a problem: the rows that it sees, and its best fit as a mode.

It sees only the factor block. The mode is then refined, and weighed, on the whole model.
"""

from collections.abc import Iterator

import numpy as np

from mixcore.inference.search.ascent import Ascent
from mixcore.inference.search.descents import log_priors_by_clusters
from mixcore.inference.search.factors.analysers import Analysers, Fitter
from mixcore.inference.search.factors.search import FactorSearch
from mixcore.inference.search.mode import Mode
from mixcore.kernels import samples
from mixcore.kernels.conditionals import maximise_state
from mixcore.kernels.em import collect
from mixcore.kernels.mixture import OPEN, Sample, evaluate
from mixcore.kernels.streams import generator, new_stream
from mixcore.model.families.factors.family import FactorNormal
from mixcore.model.priors.hyperprior import priors_given
from mixcore.runtime.packets import Packet
from mixcore.runtime.problem import Problem
from mixcore.spec.base import Array, Floats
from mixcore.spec.model import MAX_FACTORS, MAX_PARAMETERS

# The search takes about this many values, within these numbers of rows.
_VALUES, _ROWS = 4_000_000, (2000, 6000)
# Missing values are predicted from the others in so many rounds, each of so many steps.
_FILLING_ROUNDS, _FILLING_STEPS = 4, 4


def _family(problem: Problem) -> FactorNormal:
    assert problem.blocks.factor
    return problem.blocks.factor


def _sample_of(problem: Problem) -> Sample:
    """All the rows or a random part, with any rounded values blurred."""
    size = int(np.clip(_VALUES / _family(problem).columns, *_ROWS))
    distinct, rng = problem.data.distinct, generator(new_stream("part"))
    return samples.for_search(distinct, problem.least_values, rng, size)


def _filled(fitter: Fitter, missing: Array, factors: range) -> Floats:
    """The rows, with missing values drawn from one cluster whose factors stand for the groups."""
    for _ in range(_FILLING_ROUNDS):
        own = fitter.begun(fitter.counts[None], False, factors, None).found.estimates
        rows, loadings = fitter.rows.copy(), own.loadings[0]
        weighted = loadings * own.precisions
        reader = np.linalg.solve(weighted @ loadings.T + np.eye(len(loadings)), weighted)
        for _ in range(_FILLING_STEPS):
            rows[missing] = (own.means + (rows - own.means) @ reader.T @ loadings)[missing]
        fitter = fitter.on(rows)
    noise = generator(new_stream("filling")).standard_normal(rows.shape) / np.sqrt(own.precisions)
    return rows + missing * noise


class FactorModes:
    def __init__(self, problem: Problem, state: Packet) -> None:
        """Whatever the model leaves out of `factors` and `loadings` is searched over."""
        family, model, sample = _family(problem), problem.settings.model, _sample_of(problem)
        d, self.problem, self.sample = family.columns, problem, sample
        room = MAX_PARAMETERS - problem.blocks.sizes.constrained + family.factors * d
        every = range(min(MAX_FACTORS, d - 1, room // d) + 1)
        factors = every if model.factors is None else range(model.factors, model.factors + 1)
        kinds = [False, True] if model.loadings is None else [model.loadings == "own"]
        mixture, size = problem.mixture, sample.counts.sum()
        log_priors, concentration = np.r_[np.zeros(problem.components + 1), -np.inf], 1.0
        if mixture.exchangeable and not mixture.fixed_weights:
            log_priors = log_priors_by_clusters(problem, size)
            concentration = float(mixture.weights[0])
        fitter = Fitter(
            sample.x[:d].T, sample.counts, family.prior.columns, concentration, log_priors
        )
        if len(sample.places) and sample.places[0] == 0:
            low, high, _ = (part[:d] for part in samples.unpack_cells(sample.cells))
            if (missing := (high - low > 1.5 * OPEN).T).any():
                fitter = fitter.on(_filled(fitter, missing, every))
        self.search = FactorSearch(fitter, factors, kinds, state)

    def advance(self, rival: float = -np.inf) -> Iterator[float]:
        """`rival` is the log mass, on all the rows, of another model that this one must beat."""
        problem = self.problem
        # The search's own masses are those of its rows and its block, with any gaps filled.
        whole = self.sample.counts.sum() == problem.observations.size
        comparable = whole and problem.blocks.only and not problem.inexact
        return self.search.advance(rival if comparable else -np.inf)

    def optima(self, problem: Problem | None = None) -> list[Mode]:
        """The best fit, as the one mode of a `problem` that has its factors and loadings."""
        problem, fit = problem or self.problem, self.search.winner
        ascent = Ascent(problem.blocks, problem.mixture, problem.sharing, problem.data.distinct)
        mode = ascent.settled(ascent.climb(*_start(problem, self.sample, fit), 1))
        if ascent.alike:
            mode.mass += log_priors_by_clusters(problem, problem.observations.size)[mode.clusters]
        return [mode]


def _start(problem: Problem, sample: Sample, fit: Analysers) -> tuple[Floats, Floats]:
    """The statistics that a fit expects under the whole model, and the shared parameters."""
    (mixture, state, stats), own = problem.start_with(len(fit.members)), fit.found.estimates
    shared, found = problem.sharing.shared.copy(), _family(problem).prior.shared(fit.found)
    first = int(bool(problem.blocks.noise))
    shared[first : first + len(found)] = found
    mixture.hyper[:] = priors_given(problem.sharing, mixture.hyper[0], shared)[0]
    mixture = mixture._replace(fixed_weights=False, weights=np.ones(len(state)))
    collect(mixture, sample, fit.members.argmax(axis=0), stats)
    maximise_state(mixture, stats, state)
    d, loadings = own.means.shape[1], own.loadings.reshape(len(own.loadings), own.loadings[0].size)
    state[:, 1 : 1 + d], state[:, 1 + d : 1 + d + loadings.shape[1]] = own.means, loadings
    end = 1 + _family(problem).sizes.theta
    state[:, end - d : end] = np.log(np.outer(own.multipliers, own.precisions))
    evaluate(mixture, problem.data.distinct, state, stats)
    return stats, shared
