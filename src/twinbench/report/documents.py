"""The summary as Markdown and as LaTeX: a table for each model and network."""

import json
from collections.abc import Iterator

import pandas as pd

from twinbench.report.markup import Rows, latex_table, latex_text, markdown_table, markdown_text
from twinbench.report.words import number, with_error, with_options

_LEGEND = "Means over the runs that finished, ± one standard error. † is no better than the free ensemble."


def summary_markdown(summary: pd.DataFrame) -> str:
    """GitHub's form."""
    parts = [f"### {markdown_text(title)}\n\n{markdown_table(rows)}" for title, rows in _tables(summary)]
    return "\n".join([_LEGEND + "\n", *parts])


def summary_latex(summary: pd.DataFrame) -> str:
    """To be `\\input`. It needs no package."""
    parts = [
        f"\\par\\noindent\\textbf{{{latex_text(title)}}}\\par\\noindent\n{latex_table(rows, 'rlrrrrrr')}\\medskip\n"
        for title, rows in _tables(summary)
    ]
    return "\n".join([*parts, f"\\par\\noindent {latex_text(_LEGEND)}\n"])


def _tables(summary: pd.DataFrame) -> Iterator[tuple[str, Rows]]:
    for (setting, network), part in summary.groupby(["setting", "network"], sort=False):
        score = part["ranked_by"].iloc[0]
        shown = ["rmse", score, "spread_skill"] if score == "fair_crps" else ["observation_rmse", score, "spread"]
        rows = [["N", "filter", *shown, "seconds", "diverged", "runs"]]
        for row in part.sort_values(["ensemble_size", "rank", "entry"]).to_dict("records"):
            lost = not pd.isna(row["lost_track"]) and row["lost_track"]
            name = with_options(row["filter"], json.loads(row["options"])) + " †" * bool(lost)
            means = [with_error(row[column], row[f"{column}_se"]) for column in shown]
            absent = "".join(f" ({row[status]} {status})" for status in ("skipped", "failed") if row[status])
            counts = [str(row["diverged"]), f"{row['runs']}{absent}"]
            rows.append([str(row["ensemble_size"]), name, *means, number(row["seconds"], 2), *counts])
        yield f"{setting}, {network}", rows
