"""Running the chain over partitions under a process, with as much room as it turns out to need."""

from copy import deepcopy

import numpy as np

from mixcore.inference.partitions.chain import Records
from mixcore.inference.partitions.coreset import new_coreset
from mixcore.inference.partitions.moves import Mix
from mixcore.inference.partitions.process import PINNED, Process
from mixcore.inference.partitions.runner import OutOfRoomError, PartitionPrior, Runner
from mixcore.kernels.mixture import Sample
from mixcore.runtime.packets import Packet
from mixcore.runtime.problem import Problem
from mixcore.spec.errors import InputError

MOST_ATOMS = 20_000
# Every kept draw is as wide as the widest, and the point clustering grows with that width.
MOST_CLUSTERS = 500
_ALTERED = ("state", "stream", "shared", "scalars", "imputed")


class Room:
    """A runner that grows. A call that outgrows it starts again, which changes no draw."""

    def __init__(self, problem: Problem, process: Process, coreset: Sample | None) -> None:
        self.problem, self.process, self.coreset = problem, process, coreset
        self._grow(32)

    def _grow(self, most: int) -> None:
        problem, data = self.problem, self.problem.data
        self.runner = Runner(problem, data.allocatable, most, "imputed")
        self.prior = PartitionPrior(
            -self.process.discount,
            np.empty(most + 1),
            np.empty((0, 0)),
            self.process,
            self.coreset
            and new_coreset(
                problem.blocks,
                problem.mixture.free,
                data.distinct,
                data.allocatable,
                self.coreset,
                most + 1,
            ),
        )

    def run(self, chain: Packet, mix: Mix, count: int, thin: int) -> Records:
        """Advance a chain, and return the records of `count` draws."""
        wanted = max(3 * len(chain["state"]) + 32, len(chain["pins"]))
        while True:
            if self.runner.most < wanted:
                self._grow(max(min(2 * wanted, MOST_ATOMS), wanted))
            saved = deepcopy({name: chain[name] for name in _ALTERED if name in chain})
            try:
                return self._run(chain, mix, count, thin)
            except OutOfRoomError:
                if self.runner.most >= MOST_ATOMS:
                    raise _outgrown(f"{MOST_ATOMS} atoms") from None
                chain.pop("imputed", None)
                chain.update(saved)
                wanted = self.runner.most + 1

    def _run(self, chain: Packet, mix: Mix, count: int, thin: int) -> Records:
        pins = np.resize(chain["pins"], (self.runner.most, 2))
        prior = self.prior._replace(
            process=self.process._replace(scalars=chain["scalars"], pins=pins)
        )
        records = self.runner.run_under(prior, chain, mix, count, thin)
        if records.clusters.max() > MOST_CLUSTERS:
            raise _outgrown(f"{MOST_CLUSTERS} clusters")
        chain["pins"] = pins[: int(chain["scalars"][PINNED])].copy()
        return records


def _outgrown(limit: str) -> InputError:
    return InputError(
        "model.weights",
        f"the mixture grew past {limit}: lower the concentration or the discount, "
        "or let the prior allow wider components",
    )
