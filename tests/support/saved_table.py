"""A table as people save them, with a column of every kind."""

import numpy as np
import pandas as pd

MEASURED = ["head", "body", "age", "eggs"]
LEFT_OUT = {
    **{"animal_id": "id", "name": "names", "year": "year", "site kind": "text"},
    **{"total": "determined", "sex": "label", "tame": "text", "study": "constant"},
    "retest": "sparse",
}


def saved_table(rows=80):
    rng = np.random.default_rng(0)
    large = rng.random(rows) < 0.5
    head, body = rng.normal(10 + 5 * large, 1), rng.normal(50 + 20 * large, 4)
    table = pd.DataFrame(
        {
            "animal_id": 100 + 3 * rng.permutation(rows),
            "name": [f"no. {at} of the herd" for at in range(rows)],
            "year": rng.integers(2007, 2010, rows),
            "site kind": np.where(large, "wood", "field"),
            "head": head.round(2),
            "body": body.round(2),
            "total": (head + body).round(2),
            "age": rng.integers(1, 40, rows),
            "eggs": rng.poisson(3, rows),
            "sex": rng.integers(1, 3, rows),
            "tame": rng.random(rows) < 0.3,
            "study": 1,
            "retest": np.where(np.arange(rows) % 10, np.nan, rng.normal(size=rows).round(3)),
        }
    )
    table.loc[2, "body"] = np.nan
    return table
