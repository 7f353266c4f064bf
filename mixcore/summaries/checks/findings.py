"""A misfit in plain words, with what to try."""

from mixcore.model.blocks import Blocks
from mixcore.spec.base import Floats
from mixcore.spec.lists import in_brief
from mixcore.spec.model import MAX_COLUMNS
from mixcore.summaries.checks.predictive import Misfit

_MOST_FINDINGS = 4


def in_words(
    misfits: list[Misfit], blocks: Blocks, names: tuple[str, ...], data: Floats, cures: list[str]
) -> list[str]:
    """A sentence on each misfit and what to try. `cures` are offered for every misfit."""
    findings = [
        f"{_what(misfit, names, _subject(blocks, misfit.columns[0]))} "
        f"Try {', or '.join(_cures(misfit, blocks, data) + cures)}."
        for misfit in misfits[:_MOST_FINDINGS]
    ]
    if others := misfits[_MOST_FINDINGS:]:
        columns = sorted({column for misfit in others for column in misfit.columns})
        findings.append(f"The fit is also off in {in_brief(repr(names[c]) for c in columns)}.")
    # Two tests can find the same pair of categorical columns.
    return list(dict.fromkeys(findings))


def _subject(blocks: Blocks, column: int) -> str:
    """What the check compared in a column."""
    own = next((block for block in blocks.modelled if column in block.columns), None)
    role, name = own.family.given if own and len(own.given) else None, blocks.names[column]
    if role == "covariate":
        return "The standardised residuals"
    if role:
        return f"The values of {name!r} over their {role}"
    return "The values" if blocks.columns == 1 else f"The values of {name!r}"


def _what(misfit: Misfit, names: tuple[str, ...], values: str) -> str:
    quoted, more = [repr(names[column]) for column in misfit.columns], misfit.excess > 0
    if misfit.window:
        low, high, share, expected = misfit.window
        where = f"at {low:.4g}" if low == high else f"from {low:.4g} to {high:.4g}"
        return (
            f"{values} have another shape than the fit, as if it lacked a component: {share:.0%} "
            f"lie {where}, where it expects {expected:.0%}."
        )
    return {
        "spread": f"{values} are {'more' if more else 'less'} spread out than the fit allows "
        f"({'over' if more else 'under'}dispersed).",
        "skew": f"{values} are more skewed to the {'right' if more else 'left'} than the fit.",
        "tails": f"{values} have heavier tails than the fit: more lie far out, or near the centre.",
        "dependence": f"{' and '.join(quoted)} depend on each other in a way that the fit lacks.",
    }[misfit.kind]


def _cures(misfit: Misfit, blocks: Blocks, data: Floats) -> list[str]:
    model = blocks.model
    if misfit.kind == "dependence" and (blocks.schema.kinds[[*misfit.columns]] == "few").any():
        return ["the family multivariate_normal, which takes discrete columns as rounded"]
    if misfit.kind == "dependence" and model.covariance == "factor":
        return ["more factors" + ', or loadings "own"' * (model.loadings == "shared")]
    if misfit.kind == "dependence" and blocks.columns > MAX_COLUMNS:
        normal = "normal" in (model.families or {}).values()
        return ['covariance "factor"'] * normal
    if misfit.kind == "dependence" and model.covariance in ("diagonal", "tied"):
        return ['covariance "full"']
    if misfit.kind == "dependence" and model.family == "regression":
        return ["a curved term among the covariates"]
    plain = blocks.names[misfit.columns[0]] not in (model.transforms or ())
    if misfit.kind == "skew" and misfit.excess > 0 and plain and data[:, misfit.columns].min() >= 0:
        if model.family == "multivariate_normal":
            return ["giving that column a transform"]
        if model.family == "normal":
            return ["the lognormal family"]
    if (
        misfit.kind == "spread"
        and misfit.excess < 0
        and model.family in ("poisson", "negative_binomial", "exponential", "pareto")
    ):
        return ["the normal family"]
    return []
