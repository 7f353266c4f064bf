"""A frame's names and levels reach the service as they are."""

import pandas as pd
import pytest

import mixcore

QUICK = {"components": 2, "method": {"name": "gibbs", "draws": 20}, "seed": 1}
SIZES = [n % 2 * 9 + n / 17 for n in range(24)]


@pytest.mark.parametrize(
    ("name", "levels"),
    [("version", ["3.1", "3.10"]), ("version", ["1.0", "2.0"]), ("q" * 250, ["a", "b"])],
    ids=["one number", "decimals", "long name"],
)
def test_the_client_fits_and_predicts_as_the_library_does(service, name, levels):
    frame = pd.DataFrame({name: levels * 12, "size": SIZES})
    with mixcore.Client(service.url) as client:
        there, here = (
            runner.fit(frame, families={name: "categorical"}, **QUICK)
            for runner in (client, mixcore)
        )
        assert there.result.provenance.model.levels == {name: levels}
        assert there.predict(frame) == here.predict(frame)
        assert there.assignments() == here.assignments()
