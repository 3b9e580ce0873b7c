"""Means, paired comparisons, verdicts and claims, on scores whose answer is known."""

import numpy as np
import pytest
from invented import record, records, results
from scipy import stats

import twinbench
from twinbench.report.answer import blocks, cell_verdict
from twinbench.report.build import build_report
from twinbench.report.comparisons import Sheet
from twinbench.report.findings import Findings


@pytest.fixture
def find(tmp_path):
    return lambda runs, claims=(): Findings.read(results(tmp_path, runs, claims))


def test_means_and_intervals_are_scipys(find):
    a, b = np.random.default_rng(0).uniform(1, 2, (2, 6)).tolist()
    found = find(records(a=a, b=b))
    assert list(found.summary["fair_crps"]) == pytest.approx([np.mean(a), np.mean(b)])
    assert list(found.summary["fair_crps_se"]) == pytest.approx([stats.sem(a), stats.sem(b)])
    pair = found.comparisons.iloc[0]
    assert (pair["low"], pair["high"]) == pytest.approx(tuple(stats.ttest_rel(a, b).confidence_interval()))
    assert pair["rmse_difference"] == pytest.approx(2 * (np.mean(a) - np.mean(b)))


def test_equal_filters_are_told_apart_once_in_twenty():
    rng, count = np.random.default_rng(0), 20_000
    sheet = Sheet(rng.normal(5, 1, 3) + rng.normal(0, 0.1, (2 * count, 3)), np.tile(np.arange(3), (2 * count, 1)))
    verdicts = sheet.compare(np.arange(count), count + np.arange(count))["verdict"]
    assert np.mean(verdicts != "not distinguishable") == pytest.approx(0.05, abs=0.006)


@pytest.mark.parametrize(
    ("a", "b", "verdict", "outcome", "leader"),
    [
        ([1, 5, 9], [1.1, 5.11, 9.12], "better", "wins", "a"),  # Only pairing shows it.
        ([1.1, 5.11, 9.12], [1, 5, 9], "worse", "wins", "b"),
        ([1, 2, 3], [1.5, 1.9, 3.2], "not distinguishable", "not distinguishable", "a"),
        ([1], [9], "no verdict", "no verdict", "a"),
        ([1, 1, None], [2, 2, 2], "worse", "wins", "b"),
        ([None, None], [2, 2], "worse", "wins", "b"),
        ([None, None], [None, None], "no verdict", "no filter finished", ""),
        ([1, 2, 3], [1 + 1e-13, 2 + 1e-13, 3 + 1e-13], "not distinguishable", "not distinguishable", "a"),
    ],
)
def test_verdicts(tmp_path, a, b, verdict, outcome, leader):
    folder = results(tmp_path, records(a=a, b=b, kalman=[0.1] * len(a)))
    found = Findings.read(folder)
    assert found.comparisons["verdict"][0] == verdict
    assert (found.verdicts["outcome"][0], found.verdicts["leader"][0]) == (outcome, leader)
    assert found.summary["diverged"].iloc[0] == a.count(None)
    build_report(folder)
    assert ("no verdict is possible" in (folder / "report.html").read_text()) == (outcome == "no verdict")


def test_runs_on_different_truths_are_not_paired(find):
    runs = records(a=[1, 1]) + [record("b", repeat, 2, twin_digest=f"other {repeat}") for repeat in range(2)]
    assert list(find(runs).comparisons[["verdict", "reason"]].iloc[0]) == ["no verdict", "no shared twin"]


def test_the_margin_is_over_the_best_rival_and_not_over_a_poor_one_that_never_diverged(find):
    row = next(find(records(a=[1, 1, 1], good=[0.9, 0.9, None], poor=[5, 5, 5])).verdicts.itertuples())
    assert cell_verdict(row) == "wins; good diverged more often"


def test_the_answer_says_who_wins_where_by_how_much_and_at_what_cost(find):
    runs = records(size=10, a=[1.5, 3], b=[2, 3.5]) + records(size=20, a=[2, 4], b=[1.9, 4.2])
    for run in runs:
        run["seconds"] = 3.0 if run["filter"] == "a" else 2.0
    (block,) = blocks(find(runs))
    assert block.sentences[0] == (
        "a wins 1 of 2 cells (N = 10). Against the runner-up, its fair_crps is 18% lower and its rmse 18% lower,"
        " at 1.5 times the CPU time."
    )
    assert block.standings[1] == ["1.0", "a", "1", "2.62", "5.25", "3.00", ""]


def test_no_mean_mixes_cells_in_which_different_filters_ran(find):
    runs = records(size=10, a=[1, 1], b=[2, 2]) + records(size=500, b=[0.1, 0.1])
    assert [[row[3] for row in block.standings[1:]] for block in blocks(find(runs))] == [["1.00", "2.00"], ["0.100"]]


def test_a_filter_no_better_than_the_free_ensemble_has_lost_track(find):
    found = find(records(good=[1, 1.1, 1], same=[2.01, 1.95, 2.02], bad=[3, 3, 3], free=[2, 2, 2]))
    assert list(found.summary["lost_track"][:3]) == [False, True, True]


A = {"of": {"filter": "a"}, "score": "fair_crps"}


@pytest.mark.parametrize(
    ("claim", "holds"),
    [
        (A | {"value": 1.05, "tolerance": "5%"}, True),
        (A | {"value": 1.1, "tolerance": 0.05}, False),
        (A | {"value": 1.1, "tolerance": 0.05, "standard_errors": 1}, True),
        (A | {"at_least": 1.01}, False),
        (A | {"over": {"filter": "b"}, "value": 0.5, "tolerance": 0}, True),
        (A | {"below": {"filter": "b"}}, True),
        (A | {"above": {"filter": "b"}}, False),
        (A | {"below": {"filter": "noisy"}}, False),
        (A | {"below": {"filter": "gone"}}, True),
        (A | {"below": {"filter": "fragile"}}, False),
        ({"of": {"filter": "fragile"}, "below": {"filter": "a"}}, False),
        ({"of": {"filter": "fragile"}, "at_most": 9}, False),
        ({"of": {"filter": "fragile"}, "score": "diverged", "value": 1 / 3, "tolerance": 0}, True),
        (A | {"score": "parameter_rmse", "at_most": 9}, False),
    ],
)
def test_claims(find, claim, holds):
    scores = {"a": [0.9, 1, 1.1], "b": [1.8, 2, 2.2], "noisy": [0.5, 2, 1], "fragile": [0.1, 0.1, None]}
    found = find(records(**scores, gone=[None] * 3), [{"says": "so"} | claim]).claims
    assert list(found["verdict"]) == ["reproduced" if holds else "not reproduced"]


def test_load_gives_back_every_label_and_every_digit(tmp_path):
    labels = ["=1+1", "'=1", "NA", "007", "-x", "a,b\nc", "Ångström"]
    scores = np.random.default_rng(0).lognormal(0, 9, (len(labels), 40)).tolist()
    folder = results(tmp_path, records(**dict(zip(labels, scores, strict=True))))
    build_report(folder)
    runs = twinbench.load(folder)
    assert list(runs["filter"].unique()) == labels
    assert list(runs["fair_crps"]) == [score for each in scores for score in each]
    for file in (folder / "tables").glob("*.csv"):
        assert ",=1+1" not in file.read_text()
