"""`twinbench check`."""

from collections import Counter
from pathlib import Path

from twinbench.execution.results import Results
from twinbench.execution.survey import refuse_too_large, survey, worker_memory
from twinbench.study.bundled import find_study
from twinbench.study.plan import Plan


def main(study: str, results: Path) -> int:
    """Validate a study, and say what running it would do."""
    plan, folder = Plan(find_study(study)), Results(results)
    found = survey(plan, folder, list(plan.jobs.values()))
    elsewhere = plan.study.execution.remote or plan.study.execution.memory_gb is not None
    refuse_too_large(plan, folder, found, worker_memory(plan, elsewhere))
    print(f"{plan.study.name}: {found.runs} runs")
    print(f"  {found.stored} stored already, {len(found.to_do)} to do, {len(found.skipped)} skipped")
    if found.trials:
        print(f"  {found.trials} tuning trials, {len(found.trials_to_do)} of them to do")
    for (model, filter, reason), count in Counter(
        (c.setting.label, c.label, c.obstacle) for c in found.skipped
    ).items():
        print(f"  skipped: {filter} on {model} ({count}): {reason}")
    return 0
