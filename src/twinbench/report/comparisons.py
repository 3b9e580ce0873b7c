"""Paired comparisons: two filters on the twins that both have met."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from twinbench.arrays import Array, Indices, Mask

BETTER, WORSE, TIED, NO_VERDICT = "better", "worse", "not distinguishable", "no verdict"
# Filters that are equal in exact arithmetic differ by about this share of their score.
_ROUNDING = 1e-9
_NAMES = ["filter", "options", "name", "entry"]


def deciding_scores(runs: pd.DataFrame) -> tuple[str, str]:
    """For one model's runs: the score that ranks, and the error shown beside it. Real observations have no truth."""
    real = "observation_crps" in runs and runs["observation_crps"].notna().any() and runs["rmse"].isna().all()
    return ("observation_crps", "observation_rmse") if real else ("fair_crps", "rmse")


@dataclass(frozen=True)
class Sheet:
    """One score, as (entries, repeats). `twins` numbers the twins, with −1 where a run was skipped or failed."""

    values: Array
    twins: Indices

    @classmethod
    def of(cls, runs: pd.DataFrame, score: str) -> "Sheet":
        """The entries are in rising order."""
        rows, columns = (np.unique(runs[name], return_inverse=True)[1] for name in ("entry", "repeat"))
        shape = (rows.max() + 1, columns.max() + 1)
        values, twins = np.full(shape, np.nan), np.full(shape, -1)
        values[rows, columns] = runs[score]
        met = runs["status"].isin(["ok", "diverged"])
        twins[rows, columns] = np.where(met, pd.factorize(runs["twin_digest"])[0], -1)
        return cls(values, twins)

    def compare(self, first: Indices, second: Indices) -> dict[str, np.ndarray]:
        """Each of `first` against its partner in `second`. A run that has no finite score has diverged."""
        ours, theirs = self.values[first], self.values[second]
        shared = (self.twins[first] == self.twins[second]) & (self.twins[first] >= 0)
        lost, won = ((shared & np.isnan(values)).sum(axis=1) for values in (ours, theirs))
        paired = shared & ~np.isnan(ours - theirs)
        pairs, twins = paired.sum(axis=1), shared.sum(axis=1)
        with np.errstate(all="ignore"):
            mean, scale = _mean(ours - theirs, paired), _mean(theirs, paired)
            variance = _mean((ours - theirs - mean[:, None]) ** 2, paired) / (pairs - 1)
            margin = np.where(pairs > 1, stdtrit(pairs - 1, 0.975) * np.sqrt(variance), np.nan)
            relative = mean / scale
        clear = np.abs(mean) > np.maximum(margin, _ROUNDING * np.abs(scale))
        cases = [twins < 2, lost < won, lost > won, pairs < 2, clear & (mean < 0), clear]
        verdict = np.select(cases, [NO_VERDICT, BETTER, WORSE, NO_VERDICT, BETTER, WORSE], TIED)
        reasons = ["one repeat", "no shared twin", "divergences", "fewer than two twins on which both finished"]
        return {
            "twins": twins,
            "diverged": lost,
            "other_diverged": won,
            "pairs": pairs,
            "difference": mean,
            "low": mean - margin,
            "high": mean + margin,
            "relative": relative,
            "verdict": verdict,
            "reason": np.select([twins == 1, twins == 0, lost != won, pairs < 2], reasons, ""),
        }


def _mean(values: Array, counted: Mask) -> Array:
    return np.asarray(np.where(counted, values, 0).sum(axis=1) / counted.sum(axis=1))


def compare(runs: pd.DataFrame) -> pd.DataFrame:
    """A row for each cell and each pair of entries that ran, in the study's order. A difference is filter − other."""
    return pd.concat([_in_cell(cell) for _, cell in runs.groupby("cell")], ignore_index=True)


def _in_cell(runs: pd.DataFrame) -> pd.DataFrame:
    entries = runs.drop_duplicates("entry").sort_values("entry")
    score, error = deciding_scores(runs)
    sheet = Sheet.of(runs, score)
    ran = np.flatnonzero((sheet.twins >= 0).any(axis=1))
    first, second = (ran[index] for index in np.triu_indices(len(ran), 1))
    beside = Sheet.of(runs, error).compare(first, second)
    ours = ["cell", "model", "model_options", "network", "density", "layout", "region", "ensemble_size", *_NAMES]
    return pd.DataFrame(
        {name: entries[name].to_numpy()[first] for name in ours}
        | {f"other_{name}": entries[name].to_numpy()[second] for name in _NAMES}
        | {"score": score, **sheet.compare(first, second)}
        | {f"rmse_{name}": beside[name] for name in ("difference", "low", "high", "verdict")}
    )
