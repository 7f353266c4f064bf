"""What a picture of a fit needs beyond its result."""

from mixcore.spec.jobs import Reply
from mixcore.spec.result import Density


class Histogram(Reply):
    column: str
    edges: list[float]
    shares: list[float]
    """The share of the observations in each bin."""
    imputed: list[float] | None = None
    """The part of each bin's share that is missing or censored, spread as the fit expects."""
    logarithmic: bool
    """Whether the bins are even on a log scale."""
    discrete: bool
    levels: list[str] | None = None
    """For a categorical column, the names that its whole numbers stand for."""
    density: Density
    """The result's density, on a grid of its own where the scale needs one."""
    components: list[list[float]]
    """Each component's part of the fitted density."""


class Overview(Reply):
    histograms: list[Histogram]
    sample: list[list[float]]
    """With several columns, some hundreds of the rows."""
    sample_clusters: list[int]
    """The likeliest component of each row of `sample`."""
