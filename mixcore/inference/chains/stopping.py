"""How long chains run: in rounds, to a target or a cap. Only draws decide, never a clock."""

import math

from mixcore.spec.methods import ChainMethod
from mixcore.spec.result import Diagnostics
from mixcore.summaries.convergence import LEAST_ESS, Mixing

CAP_ITERATIONS_PER_ESS = 1000
CAP_SECONDS = 600.0
ENOUGH_ESS = 200.0
"""What a slowly mixing run may settle for: a mean's error is then 7% of its posterior sd."""
_FIRST_SECONDS = 3.0
_MOST_KEPT_FLOATS = 8_000_000


def short_of_target(ess: float, method: ChainMethod) -> str:
    return (
        f"The run reached its cap at {ess:.0f} effective draws, short of the "
        f"{method.target_ess:.0f} asked for. Set draws to run longer."
    )


class StoppingRule:
    """Decides after each round whether chains go on, and for how long.

    `wanted` is the next round's draws per chain, with `thin` iterations to each.
    """

    def __init__(
        self,
        method: ChainMethod,
        iteration_seconds: float,
        draw_floats: int,
        first_round: float = 1.5,
        cap_seconds: float = CAP_SECONDS,
        content_seconds: float = math.inf,
    ) -> None:
        """`first_round` is a hopeful guess of the iterations that one effective draw takes."""
        self.method = method
        self.thin, self.kept, self.rounds = 1, 0, 0
        self.evidence_short = False
        share = method.target_ess / method.chains
        self._cap_seconds, self._content_seconds = cap_seconds, content_seconds
        settles = content_seconds < math.inf and method.target_ess == ChainMethod().target_ess
        self._enough = ENOUGH_ESS if settles else method.target_ess
        self.afford(iteration_seconds)
        storable = _MOST_KEPT_FLOATS / draw_floats / method.chains
        # Very large draws are kept only in the number that would be enough.
        least = min(max(1.5 * share, 200), max(4 * storable, 1.5 * self._enough / method.chains))
        self._most_kept = max(min(4 * share, storable), least)
        self.wanted = method.draws or 0
        if method.draws is None:
            # A run that may settle for less finds out early whether it has that much.
            affordable = _FIRST_SECONDS / iteration_seconds / method.chains if settles else math.inf
            hoped = min(first_round * share, max(affordable, 1.6 * self._enough / method.chains))
            self._aim_at(min(max(hoped, 50), self.cap))

    def afford(self, iteration_seconds: float) -> None:
        """Set the most iterations that a chain may make."""
        share = self.method.target_ess / self.method.chains
        affordable = self._cap_seconds / iteration_seconds / self.method.chains
        self.cap = max(min(CAP_ITERATIONS_PER_ESS * max(share, 100), affordable), 50)
        self._brief = self._content_seconds / iteration_seconds / self.method.chains

    @property
    def progress(self) -> tuple[float, float]:
        if self.method.draws:
            return 0.1, 0.95
        return 0.95 - 0.85 * 0.5**self.rounds, 0.95 - 0.85 * 0.5 ** (self.rounds + 1)

    def _aim_at(self, iterations: float) -> int:
        factor = 2 ** max(math.ceil(math.log2(iterations / self.thin / self._most_kept)), 0)
        self.thin, self.kept = self.thin * factor, self.kept // factor
        self.wanted = max(math.ceil(iterations / self.thin) - self.kept, 1)
        return factor

    def extend(self, mixing: Mixing | None, shortfall: float = 0.0) -> int:
        """Plan the next round. Return 0 to stop, or else the factor by which to thin old draws.

        `shortfall` is how many times longer some other target needs the run to be. Without
        `mixing`, that alone decides.
        """
        self.kept += self.wanted
        self.rounds += 1
        self.evidence_short = shortfall > 1
        iterations = self.kept * self.thin
        hopeless = False
        if mixing:
            full, brief = self.method.target_ess / mixing.ess, 0.8 * self._brief / iterations
            shortfall = max(shortfall, min(full, max(brief, self._enough / mixing.ess)))
            if mixing.rhat > mixing.rhat_limit:
                shortfall = max(shortfall, 1.3)
            # Effective draws grow with the run's length at best, so these would stay far too few.
            too_slow = mixing.ess * self.cap / iterations < LEAST_ESS / 2
            hopeless = (mixing.stuck or too_slow) and self.rounds >= 3
        if self.method.draws or shortfall <= 1 or iterations >= 0.95 * self.cap or hopeless:
            return 0
        # The shortfall is a noisy guess, and once rounds are costly, overshooting it is too.
        growth = 5.0 if iterations < self._brief else 1.6
        return self._aim_at(min(iterations * min(1.15 * shortfall, growth), self.cap))

    def verdict(self, mixing: Mixing, cure: str) -> Diagnostics:
        """Return diagnostics that say whether to trust the run.

        `cure` is the advice to give if the chains disagree.
        """
        method, warnings = self.method, []
        if mixing.rhat > mixing.rhat_limit:
            trouble = "are stuck in different modes" if mixing.stuck else "do not agree"
            warnings.append(
                f"The run has not converged: its chains {trouble} (R-hat {mixing.rhat:.3g}), "
                f"so do not trust these estimates. {cure}"
            )
        elif mixing.ess < LEAST_ESS:
            warnings.append(
                f"The run has not converged: it is worth only {mixing.ess:.0f} independent "
                f"draws, and {LEAST_ESS:.0f} is the least to trust. Raise draws or target_ess."
            )
        elif method.draws is None and mixing.ess < self._enough:
            warnings.append(short_of_target(mixing.ess, method))
        elif (
            method.draws is None
            and self.evidence_short
            and (se := getattr(method, "target_evidence_se", None))
        ):
            warnings.append(
                f"The run reached its cap before the evidence's standard error was surely {se:g}. "
                "Set draws to run longer."
            )
        return Diagnostics(
            converged=mixing.converged, rhat=mixing.rhat, ess=mixing.ess, warnings=warnings
        )
