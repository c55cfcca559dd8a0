"""A real Dask cluster of worker processes, on the loopback interface and with no dashboard."""

import contextlib
import functools
import os
import signal
import threading
import time

import numpy as np
import pandas as pd
import pytest

import mixmi
from mixmi.cli.command import main
from mixmi.inference.runtime import cluster, watching
from mixmi.models import dpmpm, mllc
from mixmi.storage.archive import read_archive
from tests.support import draws_of, edited, quick, quick_in_schools, small_survey

dask = pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")
FRAME = small_survey().assign(region=np.tile(["north", "south"], 60))
SMALL = functools.partial(dpmpm, num_classes=4)


@contextlib.contextmanager
def local_client(**options):
    local = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    local["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(threads_per_worker=2, **local, **options) as workers,
        distributed.Client(workers, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def client():
    with local_client(n_workers=2) as client:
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


@pytest.mark.extended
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


@pytest.mark.extended
def test_a_cluster_gives_the_local_result_under_a_design(client):
    assert_same(quick_in_schools(executor=client), quick_in_schools())


def test_only_a_dask_client_is_an_executor():
    with pytest.raises(TypeError, match="executor must be a dask"):
        quick(FRAME, executor="tcp://127.0.0.1:1")


def lose_the_workers(client):
    client.cluster.scale(0)


def lose_the_scheduler(client):
    client.cluster.sync(client.cluster.scheduler.close)


def silence_the_scheduler(client):
    async def never(**_):
        await client.cluster.scheduler.finished()

    client.cluster.scheduler.handlers["ncores"] = never
    client.cluster.scale(0)


@pytest.mark.extended
@pytest.mark.parametrize(
    ("lose", "line", "by"),
    [
        (lose_the_workers, "has had no worker", None),
        (lose_the_scheduler, "was lost|lost a task", "region"),
        (silence_the_scheduler, "has not answered", None),
    ],
)
def test_a_lost_cluster_ends_in_one_line_and_a_checkpoint(tmp_path, monkeypatch, lose, line, by):
    monkeypatch.setattr(watching, "SECONDS_WITHOUT_WORKERS", 1.0)
    if lose is silence_the_scheduler:
        monkeypatch.setattr(watching, "SECONDS_OF_SILENCE", 5.0)
    run = functools.partial(quick, FRAME, SMALL, by=by, checkpoint=tmp_path / "notes")
    go, once = cluster.RemoteChains._go, threading.Lock()
    with local_client(n_workers=1, processes=False, protocol="tcp") as client:

        def after_the_warm_up(self, legs, stage, note):
            if stage.thinning and once.acquire(blocking=False):
                lose(client)
                time.sleep(1)
            go(self, legs, stage, note)

        monkeypatch.setattr(cluster.RemoteChains, "_go", after_the_warm_up)
        with pytest.raises(OSError, match=f"({line}).*The progress is in") as raised:
            run(executor=client)
    assert "\n" not in str(raised.value)
    stages = read_archive(tmp_path / "notes", {})[1]["stages"]
    assert [10, 10] in [[leg[0] for leg in part[0][1]] for part in stages if part]
    assert_same(run(), run(checkpoint=None))


@pytest.mark.extended
def test_a_task_that_kills_every_worker():
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        local_client(n_workers=1) as client,
    ):
        remote = cluster.Cluster(client, threading.Event())
        with pytest.raises(OSError, match="Each Dask worker that ran a chain died"):
            dict(remote.as_completed([remote.submit(os._exit, 1)]))
