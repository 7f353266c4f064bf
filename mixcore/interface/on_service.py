"""The draws and data of a fit that a service holds, asked for as they are needed."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mixcore.data import Observations
from mixcore.data.levels import decoded
from mixcore.data.observations import measured
from mixcore.interface import arguments
from mixcore.interface.files.exports import read_assignments, read_draws, read_imputations
from mixcore.interface.files.saved import SavedFit
from mixcore.interface.sending import MOST_INLINE, as_json
from mixcore.interface.transport import Transport, job_path
from mixcore.runtime.packets import Packet
from mixcore.spec.base import Floats
from mixcore.spec.overview import Overview
from mixcore.spec.result import Assignments, Imputations, Prediction, Result
from mixcore.spec.service import MAX_POINTS, Simulation


@dataclass(frozen=True)
class OnService:
    link: Transport
    job: str
    result: Result
    subset: int | None = None

    def predict(self, points: Observations) -> Prediction:
        model, names = self.result.provenance.model, points.columns
        cells = decoded(measured(points.records, len(names)), names, model.levels)
        rows = min(MAX_POINTS, 5 * MOST_INLINE // cells.shape[1])
        parts = [
            self._ask(Prediction, "predict", {"values": as_json(cells[start : start + rows])})
            for start in range(0, len(cells), rows)
        ]
        return Prediction(
            **{
                name: [entry for part in parts for entry in getattr(part, name)]
                for name in Prediction.model_fields.keys() - {"warnings"}
            }
        )

    def simulate(self, count: int, seed: int | None, covariates: Any) -> Floats:
        given = {} if covariates is None else {"covariates": covariates}
        simulation = self._ask(Simulation, "simulate", {"count": count, "seed": seed} | given)
        return np.array(simulation.values, dtype=float)

    def assignments(self, partition: bool) -> Assignments:
        return read_assignments(self._download("assignments", "parquet", partition=partition))

    def imputations(self) -> Imputations:
        return read_imputations(self._download("imputations", "parquet"))

    def draws(self) -> dict[str, Floats]:
        return read_draws(self._download("draws", "netcdf"))

    def overview(self) -> Overview:
        return self._ask(Overview, "overview")

    def stored(self) -> tuple[Packet, Observations]:
        saved = SavedFit.from_bytes(self._download("fit"))
        return saved.posterior, saved.observations

    @property
    def _query(self) -> dict[str, Any]:
        return {} if self.subset is None else {"group": self.subset}

    def _download(self, part: str, form: str | None = None, **options: bool) -> bytes:
        query = self._query | options | ({"format": form} if form else {})
        return self.link.send("GET", job_path(self.job, part), params=query).content

    def _ask(self, model: type[arguments.Model], part: str, body: Any = None) -> arguments.Model:
        method = "GET" if body is None else "POST"
        return self.link.fetch(
            model, method, job_path(self.job, part), json=body, params=self._query
        )
