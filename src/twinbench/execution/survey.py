"""What a results folder already holds of a plan, and whether the rest will fit."""

import math
import shutil
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import psutil

from twinbench.errors import InputError
from twinbench.execution.results import Results
from twinbench.execution.tasks import stored_outcome
from twinbench.experiment.specs import RunSpec
from twinbench.study import resources
from twinbench.study.grid import Contender
from twinbench.study.plan import Job, Plan
from twinbench.study.tuning import pick


@dataclass
class Survey:
    """Counts of a study's runs. A run whose tuning is unfinished is to do, with its first candidate in `to_do`."""

    stored: int = 0
    skipped: list[Contender] = field(default_factory=list)  # One for each run.
    to_do: list[tuple[Contender, RunSpec]] = field(default_factory=list)
    trials: int = 0
    trials_to_do: list[tuple[Contender, RunSpec]] = field(default_factory=list)

    @property
    def work(self) -> list[tuple[Contender, RunSpec]]:
        """All that is left to compute."""
        return self.trials_to_do + self.to_do

    @property
    def runs(self) -> int:
        """How many there are in all."""
        return self.stored + len(self.skipped) + len(self.to_do)


def survey(plan: Plan, results: Results, jobs: list[Job]) -> Survey:
    """Look for each run of these jobs."""
    found = Survey()
    picks = {}
    for contender in dict.fromkeys(contender for job in jobs for contender in job.contenders):
        trials = contender.trials()
        known = [[stored_outcome(results, plan.ids.run(spec), trial=True) for spec in specs] for specs in trials]
        missing = [
            spec
            for specs, ends in zip(trials, known, strict=True)
            for spec, end in zip(specs, ends, strict=True)
            if not end
        ]
        found.trials += sum(map(len, trials))
        found.trials_to_do += [(contender, spec) for spec in missing]
        if not missing:
            picks[contender] = pick(contender, [[end for end in ends if end] for ends in known]).candidate
    for contender, twin in (run for job in jobs for run in job.runs):
        spec = contender.run(picks.get(contender, contender.candidates[0]), twin)
        if contender.obstacle:
            found.skipped.append(contender)
        elif contender in picks and stored_outcome(results, plan.ids.run(spec), trial=False):
            found.stored += 1
        else:
            found.to_do.append((contender, spec))
    return found


def memory_limit() -> float:
    """The bytes that this process and its workers may use: the machine's, or less under a scheduler."""
    limits = [psutil.virtual_memory().total]
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text(encoding="utf-8").splitlines():
            _, controllers, group = line.split(":", 2)
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            own = Path("/sys/fs/cgroup", controllers, group.lstrip("/"))
            files = [folder / name for folder in (own, *own.parents) if (folder / name).is_file()]
            limits += [int(text) for file in files if (text := file.read_text(encoding="utf-8").strip()).isdecimal()]
    return float(min(limits))


def worker_memory(plan: Plan, elsewhere: bool) -> float:
    """The most bytes that one run may need. Nothing is known of other machines unless the study says it."""
    return (plan.study.execution.memory_gb or math.inf) * 1e9 if elsewhere else memory_limit()


def refuse_too_large(plan: Plan, results: Results, found: Survey, memory: float) -> None:
    """Raise if a run cannot fit in `memory` bytes, or if the stores cannot fit on the disk."""
    for contender, spec in found.work:
        needed = resources.memory(spec, contender.setting.observations) + resources.WORKER_BYTES
        if needed > memory:
            raise InputError(
                f"{plan.path}: filters.{contender.label} with {contender.ensemble_size} members on"
                f" models.{contender.setting.label} needs about {resources.in_words(needed)} of memory, and there is"
                f" {resources.in_words(memory)}; lower `ensemble_sizes` or the model's size, or use a larger machine"
            )
    runs = {plan.ids.run(spec): resources.disk(spec, c.setting.observations) for c, spec in found.to_do}
    twins = {plan.ids.twin(spec.twin): resources.twin_disk(spec, c.setting.observations) for c, spec in found.work}
    needed = sum(runs.values()) + sum(size for name, size in twins.items() if not results.twin(name).exists())
    root = results.root.absolute()
    free = shutil.disk_usage(next(folder for folder in (root, *root.parents) if folder.exists())).free
    if needed > free:
        advice = "lower `cycles` or `repeats`" if plan.study.save == "scores" else "lower `save` or `cycles`"
        raise InputError(
            f"{plan.path}: save: with `{plan.study.save}` the stores need about {resources.in_words(needed)} of disk,"
            f" and {root} has {resources.in_words(free)} free; {advice}, or choose another results folder"
        )
