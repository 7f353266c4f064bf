"""A result as plain text."""

import sys
import textwrap

from mixcore.display import profiles, wording
from mixcore.display.tables import ESTIMATORS, Grid, components_table, estimate_table, groups_table
from mixcore.spec.result import Result

_WIDTH = 100


def result_text(result: Result) -> str:
    verdict, origin = wording.verdict(result), result.provenance
    paragraphs = [
        wrapped(f"{wording.headline(result)}, fitted to {wording.subject(origin.data)}"),
        grid_text(groups_table(result)) if wording.leads_with_groups(result) else "",
        f"{grid_text(components_table(result))}\n{wrapped(wording.estimates_caption(result))}"
        if result.components
        else "",
    ]
    if wording.joins(result) and not wording.leads_with_groups(result):
        paragraphs.append(f"{wording.grouping(result)}\n{grid_text(groups_table(result))}")
    if telling := profiles.brief_table(result):
        paragraphs.append(f"{profiles.BRIEF_CAPTION}\n{grid_text(telling)}")
    for name, estimate in (result.estimates or {}).items():
        paragraphs.append(
            f"{ESTIMATORS.get(name, name)}:\n{grid_text(estimate_table(result, estimate))}"
        )
    evidence = result.log_evidence
    facts = [
        wording.which_matter(result),
        wording.scales(result),
        wording.how_many(result),
        evidence and f"Log evidence: {wording.log_evidence(evidence)}.",
        wording.predictive_score(result),
        f"{verdict.title} ({verdict.measures})." if verdict.measures else f"{verdict.title}.",
        *(f"Misfit: {finding}" for finding in wording.findings(result)),
        *(f"Warning: {warning}" for warning in result.diagnostics.warnings),
        *(f"Note: {note}" for note in wording.data_notes(result)),
        *wording.suggestions(result),
        f"Method {origin.method.name}, seed {origin.seed}.",
    ]
    paragraphs.append("\n".join(wrapped(fact) for fact in facts if fact))
    return "\n\n".join(paragraph for paragraph in paragraphs if paragraph)


def encodable(text: str) -> str:
    """Text for `print`, with an escape for each character that standard output cannot encode."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)


def wrapped(sentence: str) -> str:
    return textwrap.fill(wording.printable(sentence), _WIDTH, subsequent_indent="  ")


def grid_text(grid: Grid) -> str:
    """A table as lines of text. Within a column, the figures line up and so do their intervals."""
    columns = []
    for index, name in enumerate(grid.header):
        cells = [row[index] for row in grid.rows]
        texts = [wording.printable(cell.text) for cell in cells]
        if any(cell.aside for cell in cells):
            width = max(map(len, texts))
            texts = [
                text.rjust(width) + (f" ({cell.aside})" if cell.aside else "")
                for text, cell in zip(texts, cells, strict=True)
            ]
        width = max(map(len, [name, *texts]))
        columns.append([text.ljust(width) for text in [name, *texts]])
    return "\n".join("   ".join(row).rstrip() for row in zip(*columns, strict=True))
