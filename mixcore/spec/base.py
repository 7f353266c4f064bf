"""What the request's and the result's models share."""

from typing import Annotated, Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Array = NDArray[Any]
# Compiled code needs to know how many axes an array has.
Matrix = Annotated[Floats, 2]
Cube = Annotated[Floats, 3]

Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]
Whole = Annotated[int, Field(strict=True)]

Item = TypeVar("Item")
Long = Annotated[list[Item], Field(fail_fast=True)]
"""A list whose check stops at the first bad item, since listing millions would take seconds."""


class Strict(BaseModel):
    """A model that refuses unknown fields, so a misspelt option is never ignored."""

    model_config = ConfigDict(extra="forbid", use_attribute_docstrings=True, allow_inf_nan=False)
