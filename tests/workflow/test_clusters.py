"""Both routes to a cluster, against the Slurm that `.ci/slurm` starts. No job goes to any other."""

import os
import shutil
import subprocess
import sys
import time
from importlib import import_module

import numpy as np
import psutil
import pytest
from projects import CHECKOUT, STUDY, assert_same, need, wait_for

import twinbench
from twinbench.cli import main
from twinbench.execution.queues import queued_cluster
from twinbench.study.execution import Execution

PROFILE = ["--", "--profile", "slurm", "--slurm-no-account", "--slurm-status-command", "squeue"]
PROFILE += ["--slurm-init-seconds-before-status-checks", "1", "--seconds-between-status-checks", "1"]
DASK = STUDY["execution"] | {"cluster": "slurm", "jobs": 2, "queue": "test", "options": {"interface": "lo"}}


def output_of(*command):
    return subprocess.run(command, capture_output=True, text=True, timeout=120).stdout


@pytest.fixture
def jobs(project):
    """The project's jobs, as (id, state, memory, time limit)."""
    ours = shutil.which("scontrol") and "twinbench-test" in output_of("scontrol", "show", "config")
    need(ours, "the Slurm that .ci/slurm starts")

    def listed(states="all"):
        lines = output_of("squeue", "--noheader", "--sort=i", f"--states={states}", "--format=%i|%T|%m|%l|%Z")
        return [line.split("|")[:4] for line in lines.splitlines() if line.endswith(str(project.results))]

    yield listed
    for job, *_ in listed("pending,running"):
        output_of("scancel", job)


def job_of(worker):
    return psutil.Process(worker).environ()["SLURM_JOB_ID"]


@pytest.mark.xdist_group("slurm")
def test_snakemake_submits_split_jobs_and_asks_for_more_after_a_cancelled_one(project, undisturbed, jobs):
    project.write(execution=STUDY["execution"] | {"job_minutes": 0.005})
    (project.folder / "profiles/default").mkdir(parents=True)
    (project.folder / "profiles/default/config.yaml").write_text("executor: local")  # Another workflow's.
    process, worker = project.start_held(*PROFILE)
    cancelled = job_of(worker)
    output_of("scancel", cancelled)
    wait_for(lambda: [cancelled, "CANCELLED"] in [job[:2] for job in jobs()])
    finished = project.stores()
    project.release()
    project.finish(process)
    assert_same(project.tables(), undisturbed)
    assert project.stores().items() > finished.items()
    assert list(project.results.glob("small/.workflow/trials/*.json"))
    first = next(job for job in jobs() if job[0] == cancelled)
    assert any(int(job[2][:-1]) > 1.4 * int(first[2][:-1]) and job[3] > first[3] for job in jobs())


@pytest.mark.xdist_group("slurm")
def test_dask_submits_workers_with_tls_and_replaces_a_cancelled_one(project, undisturbed, jobs):
    project.write(execution=DASK)
    process, worker = project.start_held()
    script = output_of("scontrol", "write", "batch_script", job_of(worker), "-")
    assert all(words in script for words in ("tls://127.0.0.1:", "--tls-ca-file", "--tls-key", "-p test"))
    assert {key.stat().st_mode & 0o077 for key in project.results.glob(".snakemake/.dask-jobqueue*")} == {0}
    output_of("scancel", job_of(worker))
    project.release()
    project.finish(process)
    assert_same(project.tables(), undisturbed)
    wait_for(lambda: not jobs("pending,running"))
    assert not list(project.results.glob(".snakemake/.dask-jobqueue*"))


@pytest.mark.xdist_group("slurm")
@pytest.mark.long
def test_workers_retire_before_their_walltime_and_the_run_goes_on_in_another_job(project, undisturbed, jobs):
    project.write(execution=DASK | {"jobs": 1, "cores": 2, "walltime_minutes": 0.3})
    process, worker = project.start_held()
    first = job_of(worker)
    wait_for(lambda: len(jobs()) > 1)
    assert "worker-lifetime-reached" in (project.results / f".snakemake/dask_logs/twinbench-{first}.err").read_text()
    project.release()
    project.finish(process)
    assert_same(project.tables(), undisturbed)


@pytest.mark.xdist_group("slurm")
@pytest.mark.long
def test_a_job_that_the_scheduler_refuses_is_an_error_and_local_runs_the_study_here(
    project, undisturbed, jobs, monkeypatch
):
    project.write(execution=DASK | {"queue": "nowhere"})
    assert "invalid partition" in project.run(status=1).lower()
    monkeypatch.setenv("SNAKEMAKE_PROFILE", str(CHECKOUT / "workflow/profiles/slurm"))
    project.run("--local")
    assert_same(project.tables(), undisturbed)
    assert not jobs()


@pytest.mark.xdist_group("slurm")
def test_jobs_that_die_as_they_start_are_an_error(project, jobs):
    project.write(execution=DASK | {"jobs": 3, "options": {"interface": "lo", "job_script_prologue": ["exit 1"]}})
    assert "ended before their workers joined" in project.run(status=1)


def test_a_running_scheduler_is_joined_by_its_address(project, undisturbed):
    project.command = [sys.executable, "-m", "dask"]
    common = ["--scheduler-file", "at.json", "--host", "127.0.0.1", "--no-dashboard"]
    common += ["--dashboard-address", "127.0.0.1:0"]
    scheduler = project.start("scheduler", "--port", "0", *common)
    worker = project.start("worker", "--nthreads", "1", *common)
    address = wait_for(lambda: (log := scheduler.log.read_text()).count("Register worker") and log)
    project.write(execution={"address": address.split("Scheduler at:")[1].split()[0]})
    project.command = [sys.executable, "-m", "twinbench"]
    project.run()
    assert_same(project.tables(), undisturbed)
    assert scheduler.poll() is worker.poll() is None


@pytest.mark.parametrize(
    ("kind", "lines"),
    [
        ("pbs", ["#PBS -q short", "#PBS -A ocean", "walltime=01:30:00"]),
        ("sge", ["#$ -q short", "#$ -P ocean", "h_rt=01:30:00"]),
        ("lsf", ["#BSUB -q short", '#BSUB -P "ocean"', "#BSUB -W 01:30\n"]),
    ],
)
def test_the_scripts_for_other_schedulers(tmp_path, monkeypatch, kind, lines):
    monkeypatch.chdir(tmp_path)
    options = {"interface": "lo"} | ({"use_stdin": True, "lsf_units": "mb"} if kind == "lsf" else {})
    keys = {"cluster": kind, "queue": "short", "account": "ocean", "walltime_minutes": 90, "options": options}
    with queued_cluster(Execution.read(keys), 2e9) as cluster:
        script = cluster.job_script()
    assert all(line in script for line in [*lines, "tls://127.0.0.1", "--tls-key", "--lifetime 4590s"]), script


@pytest.mark.parametrize(
    ("words", "cores"),
    [([], os.cpu_count()), (["--", "--profile", "slurm"], None), (["--cores", "3", "--", "--profile", "slurm"], 3)],
)
def test_this_machines_cores_do_not_limit_jobs_on_others(project, monkeypatch, words, cores):
    asked = []
    monkeypatch.chdir(project.folder)
    (project.folder / "slurm").mkdir()  # A folder of logs, and no profile.
    monkeypatch.setattr("snakemake.cli.available_cpu_count", os.cpu_count)
    monkeypatch.setattr("snakemake.cli.args_to_api", lambda arguments, _: asked.append(arguments.cores) or True)
    assert main(["run", "study.yaml", *words]) == 0
    assert asked == [cores]


def test_windows_is_refused_before_anything_is_made(project, monkeypatch, capsys):
    import_module("twinbench.commands.run")

    monkeypatch.chdir(project.folder)
    monkeypatch.setattr(sys, "platform", "win32")
    assert main(["run", "study.yaml"]) == 2
    assert "WSL" in capsys.readouterr().err
    assert not project.results.exists()


@pytest.mark.xdist_group("slurm")
@pytest.mark.long
def test_two_jobs_share_one_runs_members(project, jobs, monkeypatch):
    folder = project.folder

    def step(members):
        """On the cluster, it is slow until a second job has taken a share."""
        if job := os.environ.get("SLURM_JOB_ID"):
            (folder / f"job-{job}").touch()
            time.sleep(0.3 * (len(members) > 1 and len(list(folder.glob("job-*"))) < 2))
        return 0.8 * members + np.sin(members)

    project.results.mkdir()
    monkeypatch.chdir(project.results)
    model = {"type": "python", "step": step, "size": 3, "model_error": 0.1}
    keys = STUDY | {"models": {"mine": model}, "filters": {"sir": {}}, "repeats": 1, "cycles": 400}
    alone = twinbench.compare(cores=1, **keys | {"execution": {}}).runs
    execution = DASK | {"workers_per_run": 2, "checkpoint_minutes": 5}
    shared = twinbench.compare(results=project.results, **keys | {"execution": execution}).runs
    assert len(list(folder.glob("job-*"))) == 2
    assert_same({"runs": shared.drop(columns="seconds")}, {"runs": alone.drop(columns="seconds")})
