"""A real Dask cluster of worker processes, on the loopback interface and with no dashboard."""

import functools
import os
import signal
import threading
import time

import numpy as np
import pandas as pd
import pytest

import mixmi
from mixmi.command import main
from mixmi.models import dpmpm, mllc
from mixmi.sampling import cluster
from tests.support import draws_of, edited, quick, small_survey

distributed = pytest.importorskip("distributed")
FRAME = small_survey().assign(region=np.tile(["north", "south"], 60))
SMALL = functools.partial(dpmpm, num_classes=4)


@pytest.fixture(scope="module")
def client():
    local = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    local["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=2, **local) as workers,
        distributed.Client(workers, set_as_default=False) as client,
    ):
        yield client


def assert_same(remote, local):
    pd.testing.assert_frame_equal(remote.long(), local.long())
    assert remote.summary() == local.summary()


def kill_a_busy_worker(client, killed):
    deadline = time.monotonic() + 200
    while not killed and time.monotonic() < deadline:
        for worker, tasks in client.processing().items():
            if not killed and any("advance" in str(task) for task in tasks):
                killed.append(client.run(os.getpid, workers=[worker])[worker])
                os.kill(killed[0], signal.SIGKILL)


def test_a_cluster_gives_the_local_result(client, tmp_path, monkeypatch):
    """One test, so that the suite's processes start only one cluster between them."""
    # A model whose source no worker has, with a prior that reads a global.
    own = edited(dpmpm, ("Gamma(0.25, 0.25)", "Gamma(SHAPE, 1000.0)"), SHAPE=3000.0)
    run = functools.partial(quick, FRAME, functools.partial(own, num_classes=4), m=5, num_chains=3)
    remote, local = run(executor=client), run()
    assert_same(remote, local)
    np.testing.assert_array_equal(draws_of(remote)["margins"], draws_of(local)["margins"])
    assert draws_of(remote)["concentration"].mean() == pytest.approx(3, rel=0.05)
    with pytest.warns(mixmi.ConvergenceWarning):
        assert_same(*(own.extend(2, 10, progress=False) for own in (remote, local)))

    # A worker dies in the middle of a chain.
    killed = []
    killer = threading.Thread(target=kill_a_busy_worker, args=(client, killed))
    killer.start()
    remote = run(executor=client, num_warmup=8000, checkpoint=tmp_path / "notes")
    killer.join()
    assert killed
    assert_same(remote, run(num_warmup=8000))
    assert_same(remote, run(num_warmup=8000, checkpoint=tmp_path / "notes"))

    # Strata, from the command.
    FRAME.to_csv(tmp_path / "in.csv", index=False)
    flags = "--by region --model dpmpm --num-classes 4 --seed 1 -m 3 -q".split()  # noqa: SIM905
    for name, more in [("here.csv", []), ("there.csv", ["--scheduler", client.scheduler.address])]:
        files = [str(tmp_path / "in.csv"), "-o", str(tmp_path / name)]
        assert main(["impute", *files, *flags, *more]) == 0
    assert (tmp_path / "here.csv").read_bytes() == (tmp_path / "there.csv").read_bytes()

    # EM, which has no chains.
    em = functools.partial(mixmi.impute, FRAME, functools.partial(mllc, num_classes=2), m=2, seed=1)
    assert_same(em(executor=client, progress=False), em(progress=False))

    monkeypatch.setattr(cluster, "_versions", lambda: "mixmi 0.0")
    with pytest.raises(ValueError, match=r"In the stratum .* but this process has mixmi 0\.0"):
        quick(FRAME, SMALL, executor=client, by="region")


def test_only_a_dask_client_is_an_executor():
    with pytest.raises(TypeError, match="executor must be a dask"):
        quick(FRAME, executor="tcp://127.0.0.1:1")
