"""The answer in words: who wins where, by how much, at what cost, and what went wrong."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd

from twinbench.report.claims import REPRODUCED
from twinbench.report.comparisons import NO_VERDICT, TIED
from twinbench.report.findings import Findings
from twinbench.report.verdicts import ALONE, NOBODY, WINS
from twinbench.report.words import counted, number


@dataclass(frozen=True)
class Block:
    """The cells of one model in which the same filters ran, so that means over them compare like with like."""

    title: str
    sentences: list[str]
    standings: list[list[str]]  # Under a row of headings.


def blocks(findings: Findings) -> Iterator[Block]:
    """In the study's order."""
    ran = findings.ran
    field = ran["cell"].map(ran.groupby("cell")["name"].agg(lambda names: repr(sorted(names))))
    for (model, _), rows in ran.groupby([ran["model"], field], sort=False):
        cells = findings.verdicts[findings.verdicts["cell"].isin(rows["cell"])]
        score, error = rows[["ranked_by", "error_name"]].iloc[0]
        sizes = ", ".join(map(str, sorted(set(cells["ensemble_size"]))))
        title = f"{model}: {counted(len(cells), 'cell')}, N = {sizes}"
        yield Block(title, list(_sentences(cells, score, error)), _standings(rows, cells, score, error))


def _sentences(cells: pd.DataFrame, score: str, error: str) -> Iterator[str]:
    total, outcomes = len(cells), cells["outcome"]
    wins = cells[outcomes == WINS]
    for name in wins["leader"].value_counts().index:
        won = wins[wins["leader"] == name]
        text, fair = f"{name} wins {_share(won, cells)}", won[~won["by_divergences"]]
        if len(fair):
            text += f". Against the runner-up, its {score} is {_span(fair['gain'])} and its {error}"
            text += f" {_span(fair['error_gain'])}, at {_times(fair['cost'])} times the CPU time"
        if len(fair) < len(won):
            text += f". In {counted(len(won) - len(fair), 'cell')} the runner-up diverged more often"
        yield text + "."
    if len(tied := cells[outcomes == TIED]):
        names = dict.fromkeys(name for row in tied.itertuples() for name in (row.leader, *row.tied))
        yield f"In {_share(tied, cells)} the leader is not distinguishable from another filter: {', '.join(names)}."
    if len(unknown := cells[outcomes == NO_VERDICT]):
        yield f"In {_share(unknown, cells)} no verdict is possible: it takes two repeats on which both filters finish."
    if len(alone := cells[outcomes == ALONE]):
        yield f"In {_share(alone, cells)} {alone['leader'].iloc[0]} has no rival."
    if nobody := (outcomes == NOBODY).sum():
        yield f"In {nobody} of {counted(total, 'cell')} no filter finished a run, baselines aside."
    if lost := cells["lost_track"].sum():
        yield f"In {counted(lost, 'cell')} even the leader has lost track."


def _share(some: pd.DataFrame, cells: pd.DataFrame) -> str:
    """With what those cells have in common, if that sets them apart."""
    if len(some) == len(cells):
        return {1: "the cell", 2: "both cells"}.get(len(cells), f"all {len(cells)} cells")
    labels = {"setting": "{}", "network": "network {}", "ensemble_size": "N = {}"}
    shared = [text.format(some[k].iloc[0]) for k, text in labels.items() if some[k].nunique() == 1 < cells[k].nunique()]
    return f"{len(some)} of {len(cells)} cells" + (f" ({', '.join(shared)})" if shared else "")


def _span(gains: pd.Series) -> str:
    low, high = (f"{100 * abs(gain):.{int(abs(gain) < 0.0995)}f}" for gain in (gains.min(), gains.max()))
    if gains.min() < 0:
        return f"{low}% higher" if low == high else f"from {low}% higher to {high}% {_way(gains.max())}"
    return f"{low}% lower" if low == high else f"{low} to {high}% lower"


def _way(gain: float) -> str:
    return "lower" if gain >= 0 else "higher"


def _times(ratios: pd.Series) -> str:
    return " to ".join(dict.fromkeys(number(ratio, 2) for ratio in (ratios.min(), ratios.max())))


def _standings(rows: pd.DataFrame, cells: pd.DataFrame, score: str, error: str) -> list[list[str]]:
    """By mean rank. A filter that finished no run in a cell comes last there, and has no mean."""
    place = rows["rank"].astype(float).fillna(rows[~rows["baseline"]]["name"].nunique())
    order = place.groupby([rows["baseline"], rows["name"]]).mean().rename("place").reset_index()
    wins = cells[cells["outcome"] == WINS]["leader"].value_counts()
    table = [["mean rank", "filter", "wins", score, error, "seconds", "notes"]]
    for row in order.sort_values(["baseline", "place"], kind="stable").itertuples():
        own = rows[rows["name"] == row.name]
        means = [number(own[column].mean(skipna=False)) for column in ("_score", "_error", "seconds")]
        notes = ["baseline"] * bool(row.baseline)
        if diverged := own["diverged"].sum():
            notes.append(f"{diverged} of {counted(own['runs'].sum(), 'run')} diverged")
        if lost := own["lost_track"].sum():
            notes.append(f"lost track in {counted(lost, 'cell')}")
        ranked = ["", row.name, ""] if row.baseline else [f"{row.place:.1f}", row.name, str(wins.get(row.name, 0))]
        table.append([*ranked, *means, "; ".join(notes)])
    return table


def cell_verdict(row: Any) -> str:
    """A row of the verdicts, after its leader's name."""
    if row.outcome in (ALONE, NOBODY):
        return str(row.outcome)
    if row.by_divergences:
        margin = f"{row.rival} diverged more often"
    else:
        gain, error = (f"{-100 * value:+.1f}%".replace("-", "−") for value in (row.gain, row.error_gain))
        margin = f"{gain} on {row.rival} (rmse {error}), {number(row.cost, 2)} × its time"
    words = {WINS: "wins", TIED: f"{TIED} from {', '.join(row.tied)}", NO_VERDICT: NO_VERDICT}
    return f"{words[row.outcome]}; {margin}" + "; lost track" * bool(row.lost_track)


def warnings(findings: Findings) -> list[str]:
    """What diverged, failed or was skipped; tuning that may have stopped short; and the claims."""
    runs, summary, claims, found = findings.saved.runs, findings.summary, findings.claims, []
    for status in ("failed", "diverged", "skipped"):
        for (model, name), some in runs[runs["status"] == status].groupby(["model", "name"], sort=False):
            total = ((runs["model"] == model) & (runs["name"] == name)).sum()
            reason = some["reason"].iloc[0].splitlines()[0]
            found.append(f"{name} on {model}: {len(some)} of {counted(total, 'run')} {status}: {reason}")
    for name, some in summary[summary["tuning_edges"] != ""].groupby("filter", sort=False):
        counts = some["tuning_edges"].str.split().explode().value_counts()
        listed = ", ".join(f"{option} in {counted(count, 'cell')}" for option, count in counts.items())
        found.append(f"{name}: the best value is on the edge of its tuning range: {listed}")
    if len(claims):
        found.append(f"{(claims['verdict'] == REPRODUCED).sum()} of {counted(len(claims), 'claim')} reproduced")
    return found
