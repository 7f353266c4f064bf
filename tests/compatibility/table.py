"""The simulated table that a release's fits are made from. Its rows come from two classes."""

import csv
import io

import numpy as np

ROWS = 60
LARGE_ROWS = 4200
"""Past 4,000 distinct rows, the clustering is searched for in a part of them."""


def _with(values, replacement, rows):
    cells = list(values)
    for row in rows:
        cells[row] = replacement
    return cells


def _measurements(rng, second):
    shared = rng.normal(size=ROWS)
    dose, age = rng.uniform(0, 10, ROWS), rng.normal(40, 8, ROWS)
    line = np.where(second, 30 - 0.5 * dose, 2 + dose + 0.1 * age)
    return {
        "length": np.where(second, 18 + 1.5 * shared, 10 + shared),
        "width": np.where(second, 300 - 20 * shared, 200 + 10 * shared) + rng.normal(0, 12, ROWS),
        "depth": np.where(second, -2, 1) + 0.3 * shared + rng.normal(0, 0.5, ROWS),
        "blurred": rng.normal(rng.choice([0, 1.8, 3.6, 9], ROWS), 1),
        "wait": 0.001 + rng.exponential(np.where(second, 60, 1)),
        "price": rng.lognormal(np.where(second, 4, 1), 0.4),
        "claim": 2.001 + 2 * rng.pareto(np.where(second, 0.4, 12)),
        "share": rng.beta(np.where(second, 30, 4), np.where(second, 6, 20)),
        # One class lies across midnight.
        "hour": rng.vonmises(np.where(second, 2.5, 0), 9) * 12 / np.pi % 24,
        "dose": dose,
        "age": age,
        "response": line + rng.normal(0, 0.7, ROWS),
        "length_error": rng.uniform(0.1, 0.6, ROWS),
        "width_error": rng.uniform(1, 6, ROWS),
    }


def _categories(rng, second):
    def levels(names, first_chances, second_chances):
        return [rng.choice(names, p=second_chances if each else first_chances) for each in second]

    return {
        "plan": levels(["basic", "plus", "pro"], [0.85, 0.1, 0.05], [0.05, 0.15, 0.8]),
        "town": levels(["Zürich", "=Bern", "St. Gallen"], [0.1, 0.8, 0.1], [0.8, 0.05, 0.15]),
        "member": levels(["yes", "no"], [0.1, 0.9], [0.9, 0.1]),
        "stars": levels([1, 2, 10], [0.8, 0.15, 0.05], [0.05, 0.15, 0.8]),
        "visits": rng.poisson(np.where(second, 25, 3) * rng.gamma(12, 1 / 12, ROWS)),
        "times": rng.integers(0, 4, ROWS),
    }


def _imperfect(columns):
    """The same values as they might have been recorded."""
    length, width, price = (columns[name] for name in ("length", "width", "price"))
    visits, piled = columns["visits"], range(3, ROWS, 6)
    return {
        "stray": _with(_with(_with(length, -31.5, [4]), 58.25, [21]), 44.75, [40]),
        "whole_length": length.round(),
        "whole_width": (width / 10).round() * 10 + 5,
        "whole_price": np.ceil(price),
        "coded_length": _with(length, -999, piled),
        "coded_width": _with(width, -999, piled),
        "heaped_length": _with(length.round(), 14, range(0, ROWS, 3)),
        "spent": _with(price, 0, piled),
        "used": _with(_with(columns["share"], 0, piled), 1, range(1, ROWS, 12)),
        "gappy_length": _with(length, "", [2, 11, 30]),
        "gappy_width": _with(width, "", [5, 11, 47]),
        "gappy_plan": _with(columns["plan"], "", [1, 8, 33]),
        "assay": ["<9.5" if each < 9.5 else ">19" if each > 19 else each for each in length],
        "price_from": _with(np.floor(price), price[9], [9]),
        "price_to": _with(_with(np.floor(price) + 2, "", [6, 25]), price[9], [9]),
        "visits_from": visits // 3 * 3,
        "visits_to": visits // 3 * 3 + 2,
    }


def _csv(columns):
    text = io.StringIO()
    csv.writer(text).writerows([columns, *zip(*columns.values(), strict=True)])
    return text.getvalue().encode()


def table():
    rng = np.random.default_rng(1)
    second = rng.random(ROWS) < 0.4
    columns = {name: values.round(4) for name, values in _measurements(rng, second).items()}
    columns |= _categories(rng, second)
    names = {
        "tag": [f"{row:03}" for row in range(ROWS)],
        # A site with one row cannot be fitted, and rows with no site are a group too.
        "site": ["Nord", "Süd", ""] * (ROWS // 3 - 1) + ["Nord", "Süd", "lone"],
        "batch": [7, 2.5] * (ROWS // 2),
    }
    return _csv(names | columns | _imperfect(columns))


def large_table():
    rng = np.random.default_rng(2)
    return _csv({"signal": rng.normal(rng.choice([0, 25, 70], LARGE_ROWS), 10).round(3)})


FILES = {"table.csv": table, "large.csv": large_table}
