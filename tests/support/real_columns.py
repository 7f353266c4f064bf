"""Tables with the kinds of column that people bring, drawn from known mixtures."""

import numpy as np
import pandas as pd

MIXED = {"smoker": "categorical", "region": "categorical"}
SPENDING = {"spend": "lognormal", "visits": "poisson", "plan": "categorical"}


def reads(rows=400):
    """Binomial counts with chances of 0.06, 0.25 and 0.5."""
    rng = np.random.default_rng(1)
    chance = rng.choice([0.06, 0.25, 0.5], rows, p=[0.2, 0.3, 0.5])
    depth = 8 + rng.negative_binomial(3, 0.045, rows)
    return pd.DataFrame({"alt": rng.binomial(depth, chance), "depth": depth})


def claims(rows=400):
    """Poisson counts at 1 and 4 a year."""
    rng = np.random.default_rng(2)
    rate, years = rng.choice([1, 4], rows, p=[0.7, 0.3]), rng.integers(5, 121, rows) / 10
    return pd.DataFrame({"events": rng.poisson(rate * years), "years": years})


def trial_arms(rows=300):
    """Lines of slope 0.2 and 1, both raised by 1.5 in arm b and lowered by 1 in arm c."""
    rng = np.random.default_rng(3)
    steep, x, arm = rng.random(rows) < 0.5, rng.uniform(0, 10, rows), rng.integers(3, size=rows)
    y = np.where(steep, x, 4 + 0.2 * x) + np.array([0, 1.5, -1])[arm] + rng.normal(0, 0.5, rows)
    return pd.DataFrame({"y": y, "x": x, "arm": np.array(list("abc"))[arm]})


def sessions(rows=300):
    """Logins near 9:00 and 23:30, whose lengths in seconds have log means of 6.5 and 8."""
    rng = np.random.default_rng(4)
    late = rng.random(rows) < 0.4
    seconds = np.round(3600 * rng.normal(np.where(late, 23.5, 9), 1.1))
    login = pd.Series(pd.Timestamp("2024-03-01") + pd.to_timedelta(seconds, "s")).dt.time
    length = pd.to_timedelta(np.round(rng.lognormal(np.where(late, 8, 6.5), 0.4)), "s")
    return pd.DataFrame({"login": login, "length": length})


def items(columns=64, rows=300):
    """Yes or no answers from three classes of equal size, and each row's class."""
    rng = np.random.default_rng(5)
    classes, chances = np.arange(rows) % 3, rng.uniform(0.15, 0.85, (3, columns))
    answers = rng.binomial(1, chances[classes])
    return pd.DataFrame(answers).add_prefix("item "), classes


def patients(rows=400):
    """Classes of 60% and 40%, aged 35 and 50 with a BMI of 23 and 28. 15% of cells are missing."""
    rng = np.random.default_rng(6)
    older = rng.random(rows) < 0.4
    table = pd.DataFrame(
        {
            "age": rng.normal(np.where(older, 50, 35), 7),
            "bmi": rng.normal(np.where(older, 28, 23), 3),
            "smoker": np.where(rng.random(rows) < np.where(older, 0.7, 0.15), "yes", "no"),
            "region": rng.choice(["east", "north", "south", "west"], rows),
        }
    )
    return table.where(rng.random(table.shape) > 0.15)


def customers(rows=400):
    """Classes of 60% and 40%, of which 30% and 5% spend nothing, with log means of 3 and 5."""
    rng = np.random.default_rng(7)
    keen = rng.random(rows) < 0.4
    spends = rng.random(rows) > np.where(keen, 0.05, 0.3)
    return pd.DataFrame(
        {
            "spend": spends * rng.lognormal(np.where(keen, 5, 3), 0.5).round(2),
            "visits": rng.poisson(np.where(keen, 8, 2)),
            "plan": np.where(rng.random(rows) < np.where(keen, 0.8, 0.15), "gold", "basic"),
        }
    )
