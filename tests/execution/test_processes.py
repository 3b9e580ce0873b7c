"""Workers that are copies of the fork server behave like ones that started afresh."""

import json
import os
import subprocess
import sys

import pytest
from projects import PATIENCE, gone, wait_for

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the fork server is for Linux")

START = "from twinbench.execution import processes; processes.start_fork_server()\n"
ASK = """
import contextlib, json, os, sys
from twinbench.execution.clusters import connect
from twinbench.study.execution import Execution

def facts():
    import numpy, threadpoolctl
    return {
        "pids": [os.getpid(), os.getppid()],
        "copied": "twinbench.commands.preload" in sys.modules,
        "draw": numpy.random.random(),
        "threads": [pool["num_threads"] for pool in threadpoolctl.threadpool_info()],
    }

def hold_the_interpreter():
    import ctypes
    open(f"held-{os.getpid()}", "w").close()
    ctypes.PyDLL(None).sleep(1000)

client = connect(Execution(), 2, 0, contextlib.ExitStack(), print)
print(json.dumps(list(client.run(facts).values())), flush=True)
client.run(hold_the_interpreter)
"""


def test_copies_draw_their_own_numbers_on_one_thread_and_end_with_the_command(tmp_path):
    (tmp_path / "numba.py").write_text("raise SystemExit('a file in the folder was imported')")
    plain = {name: value for name, value in os.environ.items() if not name.endswith("_NUM_THREADS")}
    command = [sys.executable, "-P", "-c", START + ASK]
    with subprocess.Popen(command, cwd=tmp_path, env=plain, stdout=subprocess.PIPE) as process:
        try:
            first, second = json.loads(process.stdout.readline())
            wait_for(lambda: len(list(tmp_path.glob("held-*"))) == 2)
        finally:
            process.kill()
    assert first["copied"] and second["copied"]
    assert first["draw"] != second["draw"]
    assert set(first["threads"]) == {1}
    wait_for(lambda: all(map(gone, first["pids"] + second["pids"])))


def test_processes_start_afresh_where_the_server_can_have_no_socket(tmp_path):
    (folder := tmp_path / ("long" * 30)).mkdir()
    script = (
        START + "import multiprocessing as m; print(m.get_context(processes.start_method()).Pool(1).apply(abs, [-3]))"
    )
    environment = os.environ | {"TMPDIR": str(folder)}
    assert subprocess.check_output([sys.executable, "-c", script], env=environment, timeout=PATIENCE) == b"3\n"
