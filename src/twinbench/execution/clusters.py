"""Starts Dask's workers: on this machine, through a scheduler's queue, or by joining a running cluster."""

import asyncio
import logging
import math
import shlex
import shutil
import sys
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from twinbench.errors import InputError
from twinbench.execution.scaling import Scaler
from twinbench.study.execution import Execution

_SUBMITTERS = {"slurm": "sbatch", "pbs": "qsub", "sge": "qsub", "lsf": "bsub"}
# dask-jobqueue writes paths into its scripts unquoted, so these are relative, and have no character to quote.
_KEYS, _LOGS = ".snakemake", ".snakemake/dask_logs"
_NO_DASHBOARD = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
_SETTINGS = {
    "distributed.worker.profile.enabled": False,
    "distributed.worker.daemon": False,  # A user's model may start processes.
    "distributed.scheduler.unknown-task-duration": "60s",  # So that a new worker takes runs from a busy one.
    "distributed.scheduler.worker-ttl": None,  # A user's compiled step may hold the interpreter for long.
    # Or else Dask gives up for good on a worker that is slow to restart, or that has just crashed again.
    "distributed.deploy.lost-worker-timeout": "100 weeks",
}


def connect(
    execution: Execution, workers: int, memory: float, closing: ExitStack, refuse: Callable[[Exception], None]
) -> Any:
    """A Dask client. `workers` is for this machine; `memory`, in bytes, is what the largest run needs."""
    import dask.config
    import distributed

    dask.config.set(_SETTINGS)
    client: Any = distributed.Client
    if execution.address:
        try:
            return closing.enter_context(client(execution.address, set_as_default=False))
        except (OSError, TypeError, RuntimeError) as error:
            raise InputError(f"execution.address: cannot join the scheduler at {execution.address}: {error}") from None
    cluster = queued_cluster(execution, memory) if execution.remote else _local(workers)
    closing.callback(_close, cluster)
    if execution.remote:
        cluster.loop.add_callback(Scaler(cluster, execution, refuse).keep_up)
        print(f"The logs of Dask's jobs go to {Path(str(execution.options.get('log_directory', _LOGS))).absolute()}")
    else:
        cluster.loop.add_callback(_watch, cluster, refuse)
    return closing.enter_context(client(cluster, set_as_default=False))


def check_reachable(execution: Execution) -> None:
    """Refuse a cluster that this machine cannot submit to. Call it in the main thread."""
    if (program := _SUBMITTERS.get(execution.cluster)) is None:
        return
    if not shutil.which(program):
        raise InputError(f"execution.cluster: this machine has no `{program}`; to run the study here, add --local")
    try:
        import dask_jobqueue  # noqa: F401 - Its first import sets a signal's handler.
    except ImportError:
        raise InputError("execution.cluster needs dask-jobqueue: install twinbench with its extra `cluster`") from None


def _close(cluster: Any) -> None:
    with suppress(AssertionError):  # Dask asserts that every job has closed, and a refused one never opened.
        cluster.close()


async def _watch(cluster: Any, refuse: Callable[[Exception], None]) -> None:
    """A worker that cannot be restarted is gone. With none left, the runs would wait for ever."""
    while cluster.status.name == "running":
        if all(nanny.status.name in ("closed", "failed") for nanny in cluster.workers.values()):
            return refuse(OSError("no worker could be restarted; the same command goes on from here"))
        await asyncio.sleep(0.5)


def _local(workers: int) -> Any:
    import distributed

    cluster: Any = distributed.LocalCluster
    return cluster(
        n_workers=workers,
        threads_per_worker=1,
        memory_limit=0,
        host="127.0.0.1",
        security=True,  # Other users of this machine can reach loopback too.
        dashboard_address=None,
        scheduler_kwargs=_NO_DASHBOARD,
        worker_dashboard_address="127.0.0.1:0",
        silence_logs=logging.CRITICAL,
    )


def queued_cluster(execution: Execution, memory: float) -> Any:
    """With no job submitted yet. Its keys for TLS last as long as it does, in files that only their owner can read."""
    import dask_jobqueue

    seconds, kind = 60 * execution.walltime_minutes, execution.cluster
    hours, minutes = divmod(math.ceil(execution.walltime_minutes), 60)
    given: dict[str, Any] = dict(execution.options)
    worker = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--memory-limit", "0"]
    worker += ["--lifetime", f"{0.85 * seconds:.0f}s", "--lifetime-stagger", f"{0.05 * seconds:.0f}s"]
    prologue = [f"cd {shlex.quote(str(Path.cwd()))}", "export DASK_DISTRIBUTED__WORKER__DAEMON=False"]
    ours = {
        "cores": execution.cores,
        "processes": execution.cores,
        "memory": f"{math.ceil(execution.cores * (execution.memory_gb or memory / 1e9) * 1000)}MB",
        "walltime": f"{hours:02}:{minutes:02}" + ":00" * (kind != "lsf"),
        "security": True,
        "scheduler_options": _NO_DASHBOARD | given.pop("scheduler_options", {}),
        "worker_extra_args": worker + given.pop("worker_extra_args", []),
        "job_script_prologue": given.pop("job_script_prologue", []) + prologue,
    }
    usual = {
        "job_name": "twinbench",
        "python": shlex.quote(sys.executable),
        "queue": execution.queue,
        "account" if kind in ("slurm", "pbs") else "project": execution.account,
        "shared_temp_directory": _KEYS,
        "log_directory": _LOGS,
        "silence_logs": logging.CRITICAL,
    }
    Path(_KEYS).mkdir(exist_ok=True)
    try:
        return getattr(dask_jobqueue, f"{kind.upper()}Cluster")(**usual | given | ours)
    except (TypeError, ValueError) as error:
        raise InputError(f"execution.options: {str(error).splitlines()[0]}") from None
