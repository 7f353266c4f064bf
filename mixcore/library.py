"""Fitting in the calling process, with no server."""

from dataclasses import dataclass
from typing import Any

from mixcore.data import from_values
from mixcore.plans.engine import Posterior, Problem, resolve, run_here
from mixcore.spec.request import FitSettings, Missing
from mixcore.spec.result import ChainInfo, Prediction, Result


@dataclass
class Fit:
    result: Result
    chains: list[ChainInfo]
    posterior: Posterior

    def predict(self, values: Any) -> Prediction:
        return self.posterior.predict(values)


def fit(data: Any, *, counts: Any = None, missing: Missing = "error", **settings: Any) -> Fit:
    """Fit a mixture. The other arguments are the fields of a job request."""
    observations = from_values(data, counts, missing)
    outcome = run_here(Problem(observations, resolve(FitSettings(**settings), observations)))
    return Fit(outcome.result, outcome.chains, outcome.posterior)
