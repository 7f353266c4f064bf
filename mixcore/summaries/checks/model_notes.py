"""Notes on the columns whose law is not the normal one that a result's form suggests."""

from mixcore.spec.lists import in_brief
from mixcore.spec.model import ModelSpec


def model_notes(model: ModelSpec) -> list[str]:
    notes = []
    if bends := [f"{name!r} (c = {c:.3g})" for name, c in (model.transforms or {}).items()]:
        notes.append(
            f"To allow for skew, the components are normal in asinh(x / c) for {in_brief(bends)}. "
            "Their means and variances are in the data's units, and the prior is on that scale. "
            "Set transforms to {} for none."
        )
    if model.discrete:
        notes.append(
            f"There are few values in {in_brief(map(repr, model.discrete))}, so each "
            "component has a share for each value, and no correlation with other columns. Set "
            "family to multivariate_normal to take them as rounded measurements."
        )
    return notes
