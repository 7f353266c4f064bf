import numpy as np

from mixcore.data import read_table
from mixcore.data.other_columns import rows_to_profile, with_other_columns
from mixcore.interface.files.saved import encode_observations


def _table():
    lines = [
        f"{row + 1},{'NA' if row == 2 else row * row / 4},{row * 7 % 5},{'ab'[row % 2]},name {row}"
        for row in range(12)
    ]
    return read_table("\n".join(["id,x,age,kind,name", *lines]).encode())


def test_numbers_and_few_levels_follow_the_rows_that_are_kept():
    table = _table()
    others = with_other_columns(table.observations(["x"], missing="drop"), table, ["x"]).others
    kept = np.delete(np.arange(12), 2)
    assert others.names == ["age", "kind"]
    assert others.levels == {"kind": ["a", "b"]}
    assert others.values.tolist() == np.column_stack([kept * 7 % 5, kept % 2]).tolist()
    assert others.rows.tolist() == list(range(11))


def test_stored_observations_hold_no_other_column():
    table = _table()
    content = encode_observations(
        with_other_columns(table.observations(["x"], missing="drop"), table, ["x"])
    )
    assert b"kind" not in content
    assert b"others" not in content


def test_a_sample_of_many_rows_follows_their_counts_and_no_period():
    counts = np.tile([0.0, 1.0, 3.0], 100_000)
    rows, picked = rows_to_profile(counts, 1)
    assert picked.sum() == 50_000
    assert counts[rows].all()
    assert abs(picked[rows % 3 == 1].sum() / 50_000 - 0.25) < 4 * np.sqrt(0.25 * 0.75 / 50_000)
    assert len(rows_to_profile(counts, 2000)[0]) * 2000 <= 2**22


def test_a_rare_level_is_not_named():
    remarks = ["fine"] * 8 + ["call Ann", "late", "late", "NA"]
    lines = [f"{row * row / 4},{remark}" for row, remark in enumerate(remarks)]
    table = read_table("\n".join(["x,remark", *lines]).encode())
    others = with_other_columns(table.observations(["x"]), table, ["x"]).others
    assert others.levels == {"remark": ["fine", "(rare levels)"]}
    np.testing.assert_array_equal(others.values[:, 0], [0] * 8 + [1] * 3 + [np.nan])
