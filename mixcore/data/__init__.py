"""Reading tables and checking observations."""

from mixcore.data.observations import Observations
from mixcore.data.values import from_values

__all__ = ["Observations", "from_values"]
