"""Every documented name, parameter, command and flag of a release is still there."""

import pytest

from tests.compatibility import surface
from tests.compatibility.release import releases


@pytest.mark.parametrize("past", releases("surface.json"), ids=str)
def test_the_surface_has_only_gained(past):
    assert set(past.read("surface.json")) - surface.declared() == set()
