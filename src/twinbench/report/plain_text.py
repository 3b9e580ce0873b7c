"""The ranking, for a terminal."""

import textwrap

from twinbench.report.answer import blocks, warnings
from twinbench.report.findings import Findings
from twinbench.report.words import one_line

_MOST_WARNINGS = 20


def ranking_text(findings: Findings) -> str:
    """The warnings, then a block for each model."""
    notes = warnings(findings)
    lines = [f"note: {one_line(note)}" for note in notes[:_MOST_WARNINGS]]
    if len(notes) > _MOST_WARNINGS:
        lines.append(f"note: the report has {len(notes) - _MOST_WARNINGS} more")
    lines += ["", "Ranking, with means over the cells"]
    for block in blocks(findings):
        rows = [[one_line(text) for text in row] for row in block.standings]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines += ["", one_line(block.title)]
        for row in rows:
            cells = (f"{text:{side}{width}}" for text, side, width in zip(row, "><>>>><", widths, strict=True))
            lines.append(f"  {'  '.join(cells)}".rstrip())
        lines += textwrap.wrap(one_line(" ".join(block.sentences)), 110, initial_indent="  ", subsequent_indent="  ")
    return "\n".join(lines).lstrip("\n") + "\n"
