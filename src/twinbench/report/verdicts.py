"""Who wins each cell, and by how much."""

import math
from typing import Any

import pandas as pd

from twinbench.report.comparisons import BETTER, NO_VERDICT, TIED, WORSE

WINS, ALONE, NOBODY = "wins", "no rival", "no filter finished"
COLUMNS = ["cell", "model", "setting", "network", "ensemble_size", "outcome", "leader", "rival", "tied", "score"]
COLUMNS += ["error", "gain", "error_gain", "cost", "by_divergences", "lost_track"]


def verdicts(summary: pd.DataFrame, comparisons: pd.DataFrame) -> pd.DataFrame:
    """A row for each cell. Its leader wins only if it is better than every other filter there, baselines aside."""
    better, decided = set(), set()
    for row in comparisons.itertuples():
        if row.verdict != NO_VERDICT:
            decided |= {(row.entry, row.other_entry), (row.other_entry, row.entry)}
        if row.verdict in (BETTER, WORSE):
            better.add((row.entry, row.other_entry) if row.verdict == BETTER else (row.other_entry, row.entry))
    kept = ["cell", "entry", "model", "setting", "network", "ensemble_size", "filter", "name", "rank", "baseline"]
    kept += ["ok", "diverged", "seconds", "lost_track", "_score", "_error"]
    cells: dict[int, list[dict[str, Any]]] = {}
    for entry in summary[kept].sort_values(["cell", "rank"]).to_dict("records"):
        cells.setdefault(entry["cell"], []).append(entry)
    return pd.DataFrame([_verdict(entries, better, decided) for entries in cells.values()], columns=COLUMNS)


def _verdict(
    entries: list[dict[str, Any]], better: set[tuple[int, int]], decided: set[tuple[int, int]]
) -> dict[str, Any]:
    leader, *rest = entries
    found = {name: leader[name] for name in COLUMNS[:5]} | dict.fromkeys(("leader", "rival"), "")
    found |= {"tied": [], "by_divergences": False, "lost_track": False}
    if pd.isna(leader["rank"]):
        return found | {"outcome": NOBODY}
    found |= {"leader": leader["name"], "score": leader["_score"], "error": leader["_error"]}
    found["lost_track"] = not pd.isna(leader["lost_track"]) and bool(leader["lost_track"])
    others = [entry for entry in rest if not entry["baseline"] and entry["ok"] + entry["diverged"]]
    # Two values of one filter's option are rivals only where there is no other filter.
    rivals = [entry for entry in others if entry["filter"] != leader["filter"]] or others
    if not rivals:
        return found | {"outcome": ALONE}
    pairs = {entry["name"]: (leader["entry"], entry["entry"]) for entry in rivals}
    # By score, not by rank: a margin over a poor filter must not hide a good one that diverged once.
    second = min(rivals, key=lambda entry: math.inf if math.isnan(entry["_score"]) else entry["_score"])
    tied = [name for name, pair in pairs.items() if pair not in better]
    return found | {
        "outcome": WINS if not tied else TIED if all(pair in decided for pair in pairs.values()) else NO_VERDICT,
        "rival": second["name"],
        "tied": tied,
        "gain": 1 - _ratio(leader["_score"], second["_score"]),
        "error_gain": 1 - _ratio(leader["_error"], second["_error"]),
        "cost": _ratio(leader["seconds"], second["seconds"]),
        "by_divergences": second["diverged"] > leader["diverged"],
    }


def _ratio(top: float, bottom: float) -> float:
    return top / bottom if bottom > 0 else math.nan
