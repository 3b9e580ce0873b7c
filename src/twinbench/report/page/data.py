"""The tables and diagnostics that the page's script draws, as plain data."""

import json
import math
from typing import Any

import numpy as np
import pandas as pd

from twinbench.execution.stores import read_array
from twinbench.report.findings import Findings
from twinbench.report.saved import Saved
from twinbench.report.summary import with_errors
from twinbench.report.words import options_text

# These keep the page small enough to mail. The CSV files and the stores have everything.
MOST_ROWS, MOST_DIAGNOSED = 20_000, 3000
_POINTS, _BINS = 60, 41

_CELL = ["setting", "network", "ensemble_size"]
_FIRST_SCORES = ["rmse", "fair_crps", "observation_rmse", "observation_crps", "parameter_rmse", "spread_skill", "ess"]
_PAIR = ["name", "other_name", "verdict", "difference", "low", "high", "relative", "rmse_verdict", "rmse_difference"]
_HEADINGS = {"setting": "model", "ensemble_size": "N", "name": "filter", "other_name": "against"}


def page_data(findings: Findings) -> dict[str, Any]:
    """Each table has `columns`, `rows`, and how many of its columns are `shown` at first."""
    saved, summary = findings.saved, findings.summary
    twins = summary["rmse"].notna().any()
    first = [name for name in _FIRST_SCORES if name in saved.scores and not (twins and name.startswith("observation"))]
    first = [*(name for name in first if summary[name].notna().any()), "seconds"]
    rest = [name for name in saved.scores if name not in first]
    entries = [*_CELL, "name", "tuned", "rank", *with_errors(first)]
    entries += ["runs", "diverged", "lost_track"]
    runs = [*_CELL, "name", "repeat", "status", *first]
    pairs = findings.comparisons.assign(setting=findings.comparisons["entry"].map(summary["setting"]))
    more = ["tuning_edges", "skipped", "failed", *with_errors(rest)]
    return {
        "tables": {
            "summary": _table(_with_tuned(summary).sort_values(["cell", "rank"]), entries, more),
            "comparisons": _table(pairs, [*_CELL, *_PAIR], ["rmse_low", "rmse_high", "twins", "pairs", "reason"]),
            "runs": _table(_with_tuned(saved.runs), runs, ["tuned", "reason", "store", *rest]),
        },
        "diagnostics": [_diagnostics(saved, store) for store in saved.runs["store"].head(MOST_DIAGNOSED)],
    }


def _with_tuned(table: pd.DataFrame) -> pd.DataFrame:
    pairs = zip(map(json.loads, table["options"]), map(json.loads, table["swept"]), strict=True)
    return table.assign(tuned=[options_text({k: v for k, v in own.items() if k not in swept}) for own, swept in pairs])


def _table(table: pd.DataFrame, shown: list[str], more: list[str]) -> dict[str, Any]:
    columns = [*shown, *more]
    rows = [list(map(_plain, row)) for row in table[columns].head(MOST_ROWS).to_numpy(object).tolist()]
    headings = [_HEADINGS.get(name, name) for name in columns]
    return {"columns": headings, "shown": len(shown), "rows": rows, "total": len(table)}


def _plain(value: Any, digits: int = 4) -> Any:
    if isinstance(value, float):
        return float(f"{value:.{digits}g}") if math.isfinite(value) else None
    return None if value is pd.NA else value.item() if isinstance(value, np.generic) else value


def _diagnostics(saved: Saved, store: str) -> dict[str, Any] | None:
    if not store:
        return None
    path, settings = saved.path(store), saved.attributes[store]["settings"]
    real = bool(settings["model"]["observations"]["file"])
    found: dict[str, Any] = {"cycles": settings["cycles"], "burn_in": settings["burn_in"], "series": {}}
    for name in ("observation_rmse" if real else "rmse", "spread", "ess"):
        if (values := read_array(path, name)) is not None and np.isfinite(values).any():
            found["series"][name] = _binned(values, _POINTS)
    counts = read_array(path, "observation_rank_histogram" if real else "rank_histogram")
    found["ranks"] = _binned(counts / counts.mean(), _BINS) if counts is not None and counts.any() else []
    return found


def _binned(values: Any, most: int) -> list[float | None]:
    starts = np.linspace(0, len(values), min(len(values), most), endpoint=False).astype(int)
    means = np.add.reduceat(values, starts) / np.diff(starts, append=len(values))
    return [_plain(mean, 3) for mean in means.tolist()]
