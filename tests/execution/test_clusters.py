"""The workers on this machine come back, or else the wait for them ends."""

import os
import signal
from contextlib import ExitStack

import dask.config
from projects import wait_for

from twinbench.execution.clusters import connect
from twinbench.study.execution import Execution


def test_a_killed_worker_returns_however_slowly_and_the_loss_of_the_last_is_reported():
    refusals = []
    with dask.config.set({"distributed.deploy.lost-worker-timeout": "1ms"}), ExitStack() as closing:
        client = connect(Execution(), 1, 0, closing, refusals.append)
        (nanny,) = client.cluster.workers.values()
        os.kill(first := nanny.pid, signal.SIGKILL)
        wait_for(lambda: refusals or nanny.pid not in (first, None))
        assert not refusals
        assert client.submit(os.getpid).result(timeout=60) == nanny.pid
        client.sync(nanny.close)
        assert "no worker could be restarted" in str(wait_for(lambda: refusals)[0])
