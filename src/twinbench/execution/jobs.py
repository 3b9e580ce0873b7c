"""A job: tune, run, and list the runs."""

from concurrent.futures import Future
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from twinbench.execution.pool import Pool
from twinbench.execution.results import Results, StudyFolder, read_json
from twinbench.execution.stores import whole_attributes
from twinbench.execution.tasks import Task, stored_outcome
from twinbench.experiment.loop import Outcome
from twinbench.experiment.specs import RunSpec, TwinSpec
from twinbench.study import resources
from twinbench.study.grid import Contender
from twinbench.study.plan import Job, Plan, Tuning
from twinbench.study.tuning import Pick, pick


def is_done(job: Job, results: Results, folder: StudyFolder) -> bool:
    """Whether the job has a manifest with no failed run and no damaged store."""
    manifest = read_json(folder.output("runs", job.key))
    return manifest is not None and all(
        run["status"] == "skipped" or (run["store"] and whole_attributes(results.root / run["store"]))
        for run in manifest["runs"]
    )


@dataclass(frozen=True)
class Runner:
    """Runs a plan's jobs."""

    plan: Plan
    results: Results
    pool: Pool

    def run(self, job: Job) -> dict[str, Any]:
        """Compute what is not stored, and return the job's manifest."""
        asked = self.submit(job.runs)
        return {"runs": [self._record(*run, choice, future.result()) for run, (choice, future) in asked.items()]}

    def tune(self, job: Tuning) -> dict[str, Any]:
        """Compute the trials that are not stored. A job of runs meets any that failed, and reports it."""
        asked = [self._ask(*trial) for trial in job.trials]
        ends = [future.result() for future in asked]
        return {"runs": [{"status": end.status, "reason": end.reason, "store": None} for end in ends]}

    def submit(
        self, runs: list[tuple[Contender, TwinSpec]]
    ) -> dict[tuple[Contender, TwinSpec], tuple[Pick | Outcome, Future[Outcome]]]:
        """Hand the pool each run as soon as its tuning is done. The result is in the order given."""
        trials = {
            contender: [[self._ask(contender, spec) for spec in specs] for specs in contender.trials()]
            for contender in dict.fromkeys(contender for contender, _ in runs)
        }
        choices: dict[Contender, Pick | Outcome] = {}
        futures = {}
        for contender, twin in sorted(runs, key=lambda run: bool(trials[run[0]])):
            choice = choices[contender] = choices.get(contender) or _choose(contender, trials[contender])
            futures[contender, twin] = (
                self._ask(contender, contender.run(choice.candidate, twin))
                if isinstance(choice, Pick)
                else _known(choice)
            )
        return {run: (choices[run[0]], futures[run]) for run in runs}

    def _ask(self, contender: Contender, spec: RunSpec) -> Future[Outcome]:
        if outcome := stored_outcome(self.results, self.plan.ids.run(spec), spec.twin.tuning):
            return _known(outcome)
        task = Task.of(spec, self.plan.ids, self.results, self.plan.study.execution.checkpoint_seconds)
        return self.pool.submit(task, resources.memory(spec, contender.setting.observations))

    def _record(self, contender: Contender, twin: TwinSpec, choice: Pick | Outcome, outcome: Outcome) -> dict[str, Any]:
        picked = choice if isinstance(choice, Pick) else None
        record = contender.labels(picked.candidate if picked else None, twin)
        record |= {"status": outcome.status, "reason": outcome.reason, "store": None, "twin": None}
        if picked and outcome.status != "failed":
            shared = Results(Path())
            record["store"] = shared.store(self.plan.ids.run(contender.run(picked.candidate, twin))).as_posix()
            record["twin"] = shared.twin(self.plan.ids.twin(twin)).as_posix()
        if picked and picked.trials:
            record["tuning_edges"] = picked.edges
            if twin.repeat == 0:
                record["tuning_trials"] = picked.trials
        return record


def _known(outcome: Outcome) -> Future[Outcome]:
    future: Future[Outcome] = Future()
    future.set_result(outcome)
    return future


def _choose(contender: Contender, trials: list[list[Future[Outcome]]]) -> Pick | Outcome:
    """The options to run with; or, if there are none, the outcome of all of the contender's runs."""
    if contender.obstacle:
        return Outcome("skipped", contender.obstacle)
    outcomes = [[future.result() for future in futures] for futures in trials]
    for outcome in (outcome for each in outcomes for outcome in each):
        if outcome.status == "failed":
            return Outcome("failed", f"a tuning trial failed: {outcome.reason}")
    return pick(contender, outcomes)
