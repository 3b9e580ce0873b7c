"""A row for each entry: one filter, with its options, in one cell."""

import numpy as np
import pandas as pd

from twinbench.report.comparisons import BETTER, Sheet, deciding_scores
from twinbench.report.saved import LABELS, WORKING

STATUSES = ["ok", "diverged", "skipped", "failed"]
# A gain on the free ensemble that is under this share of its error counts only if the paired test confirms it.
_SLIGHT_GAIN = 0.05


def summarise(runs: pd.DataFrame, scores: list[str]) -> pd.DataFrame:
    """Indexed by entry, in the order of the cells and then of the study's filters."""
    entries = runs.groupby("entry")
    kept = [*LABELS, *WORKING, "filter_type", "baseline", "tuning_edges"]
    summary = runs.drop_duplicates("entry")[kept].set_index("entry", drop=False).rename_axis(None)
    summary["runs"] = entries.size()
    for status in STATUSES:
        summary[status] = (runs["status"] == status).groupby(runs["entry"]).sum()
    summary["reason"] = runs[runs["reason"] != ""].groupby("entry")["reason"].first()
    summary["reason"] = summary["reason"].fillna("")

    finished = runs[runs["status"] == "ok"].groupby("entry")[scores]
    # A score that overflowed in one run has no mean: the others alone would flatter the filter.
    whole = finished.count().eq(finished.size(), axis=0)
    means, errors = finished.mean().where(whole), finished.sem().where(whole).add_suffix("_se")
    summary = summary.join(pd.concat([means, errors], axis=1)[with_errors(scores)])

    deciding = {model: deciding_scores(part) for model, part in runs.groupby("model")}
    columns = {}
    for index, role in enumerate(("ranked_by", "error_name")):
        columns[role] = pd.Series([deciding[model][index] for model in summary["model"]], summary.index)
    for role, names in (("score", columns["ranked_by"]), ("error", columns["error_name"])):
        for suffix in ("", "_se"):
            values = [summary.at[entry, name + suffix] for entry, name in names.items()]
            columns[f"_{role}{suffix}"] = pd.Series(values, summary.index, dtype=float)
    summary = pd.concat([summary, pd.DataFrame(columns)], axis=1)
    return summary.assign(rank=_ranks(summary), lost_track=_lost_track(runs)).sort_values(["cell", "entry"])


def with_errors(scores: list[str]) -> list[str]:
    """Each score's column, followed by that of its standard error."""
    return [score + suffix for score in scores for suffix in ("", "_se")]


def summary_table(summary: pd.DataFrame, scores: list[str]) -> pd.DataFrame:
    """`summary.csv`."""
    verdicts = ["rank", "ranked_by", "lost_track", "tuning_edges", "baseline"]
    return summary[[*LABELS, "runs", *STATUSES, *verdicts, *with_errors(scores)]]


def _ranks(summary: pd.DataFrame) -> pd.Series:
    """As in tuning, fewest divergences come first. Baselines are not ranked."""
    ranked = summary[~summary["baseline"] & summary["_score"].notna()]
    ordered = ranked.sort_values(["diverged", "_score", "entry"])
    return (ordered.groupby("cell").cumcount() + 1).astype("Int64")


def _lost_track(runs: pd.DataFrame) -> pd.Series:
    """Against the free ensemble of the nearest size on the same twins; unknown where there is none."""
    lost: dict[int, bool] = {}
    for _, part in runs.groupby(["model", "model_options", "network"]):
        entries = part.drop_duplicates("entry").sort_values("entry")
        is_free, sizes = (entries["filter_type"] == "free").to_numpy(), np.log(entries["ensemble_size"].to_numpy())
        free, others = np.flatnonzero(is_free), np.flatnonzero(~is_free)
        if not len(free):
            continue
        nearest = free[np.abs(sizes[others, None] - sizes[free]).argmin(axis=1)]
        found = Sheet.of(part, deciding_scores(part)[1]).compare(others, nearest)
        confirmed = (found["high"] < 0) & (found["verdict"] == BETTER)
        slight = np.where(found["pairs"] > 1, _SLIGHT_GAIN, 0.0)
        gains = confirmed | (found["relative"] < -slight)
        known = found["pairs"] > 0
        lost |= dict(zip(entries["entry"].to_numpy()[others][known], ~gains[known], strict=True))
    return pd.Series(lost, dtype="boolean")
