from hypothesis import given, settings
from hypothesis import strategies as st

from mixcore.runtime.sharding import deal


@settings(max_examples=200, deadline=None, derandomize=True)
@given(st.lists(st.floats(1e-6, 100), min_size=1, max_size=60), st.integers(1, 70))
def test_every_unit_is_dealt_once_in_runs_of_about_equal_cost(seconds, shards):
    runs = deal(seconds, shards)
    assert [unit for run in runs for unit in run] == list(range(len(seconds)))
    assert len(runs) <= shards
    heaviest = max(sum(seconds[unit] for unit in run) for run in runs)
    assert heaviest <= (sum(seconds) / shards + max(seconds)) * (1 + 1e-9)


def test_brief_work_stays_whole_and_long_work_is_spread():
    assert deal([1e-3] * 4, None) == [[0, 1, 2, 3]]
    assert deal([1.0] * 4, None) == [[0], [1], [2], [3]]
