import pytest
from pydantic import ValidationError

from mixcore.spec.request import JobRequest
from mixcore.spec.validation import input_error


@pytest.mark.parametrize(
    ("change", "field", "words"),
    [
        ({"data": {"values": [1, 2, {}]}}, "data.values[2]", "number"),
        ({"data": {"values": [{}]}}, "data.values[0]", "characters or a valid list"),
        ({"data": {"values": [[1], [2], 3]}}, "data.values[2]", "list"),
        ({"data": {"values": [[1, {}]]}}, "data.values[0][1]", "number"),
        ({"data": {}}, "data", "give either values or dataset"),
        ({"model": {"components": 0}}, "model.components", "greater than or equal to 1"),
        ({"model": {"components": "many"}}, "model.components", "integer or a valid list or 'inf"),
        ({"model": {"components": [2, 0]}}, "model.components[1]", "greater than"),
        ({"model": {"prior": {"Rate": 1}}}, "model.prior.Rate", "no such field"),
        ({"model": {"prior": {"rate": -1}}}, "model.prior.rate", "greater than 0"),
        (
            {"model": {"weights": {"concentration": {"shape": 1}}}},
            "model.weights.concentration.rate",
            "required",
        ),
        ({"method": {"name": "nuts"}}, "method", "gibbs"),
        ({"method": {"name": "gibbs", "rungs": 3}}, "method.rungs", "no such field"),
        ({"method": {"name": "langevin", "draws": 1}}, "method.draws", "greater than"),
        ({"labels": {"Team A": 3}}, "labels.Team A", "string"),
    ],
)
def test_the_error_names_the_field_that_was_meant(change, field, words):
    with pytest.raises(ValidationError) as caught:
        JobRequest.model_validate({"data": {"values": [1]}} | change)
    error = input_error(caught.value)
    assert error.field == field
    assert words in error.message
