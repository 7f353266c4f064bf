"""Which cases of a parametrised test the quick suite runs."""

import pytest


def slow_except(cases, quick):
    """The cases as pytest parameters, all marked slow but those in `quick`.

    A case is one value, or a tuple with a value for each of the test's arguments.
    """
    cases, quick = list(cases), list(quick)
    assert all(case in cases for case in quick), "a quick case has been renamed or removed"
    return [
        pytest.param(
            *(case if isinstance(case, tuple) else [case]),
            marks=() if case in quick else pytest.mark.slow,
        )
        for case in cases
    ]
