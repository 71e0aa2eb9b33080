"""A seed fixes the result, however the work is split, stopped or moved."""

import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
from support import named

import boundkit as bk
from boundkit.engine import sampling
from boundkit.engine.plan import Plan
from boundkit.engine.policies import resolve_all
from boundkit.engine.runner import Runner, finish

LONG = "simulate n-model --T 400 --paths 150000 --format json"


def wait_for(condition):
    deadline = time.monotonic() + 200
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.mark.parametrize("engine", ["auto", "numpy"])
def test_workers_and_batches_do_not_matter(engine):
    plan = Plan(named("n-model"), resolve_all("lyapopt,maxweight"), (5,), engine=engine)
    first, *rest = (
        sampling.estimate(plan, [7, 30], 1500, Runner(w), b)
        for w, b in ((1, 256), (3, 512), (2, 2048))
    )
    for other in rest:
        assert np.array_equal(first.mean, other.mean) and np.array_equal(first.stderr, other.stderr)
    totals = finish(lambda: sampling.samples(plan, [30], 0, 1500))[:, 0, 0]
    for k, series in enumerate([*totals, totals[1] - totals[0]]):
        assert first.mean[k, 1, 0] == pytest.approx(series.mean())
        assert first.stderr[k, 1, 0] == pytest.approx(series.std(ddof=1) / 1500**0.5)
    alone = bk.replay("n-model", path=1234, T=30, seed=5, policy="maxweight", engine=engine)
    assert alone.queues["maxweight"][-1].sum() == totals[1, 1234]


def test_another_seed_gives_another_result():
    assert (
        len({bk.simulate("n-model", T=5, paths=9, seed=seed).rows[0].mean for seed in (0, 1)}) == 2
    )


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
def test_a_stopped_run_resumes(cli, tmp_path, stop):
    whole = cli(LONG).json
    command = [sys.executable, "-m", "boundkit", *LONG.split(), "--out", "run", "--workers", "1"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        wait_for(lambda: list(tmp_path.glob("run/batches/*/*.npy")))
        process.send_signal(stop)
        assert "Traceback" not in process.stderr.read()
    assert process.returncode == (130 if stop == signal.SIGINT else -stop)
    finished = {path: path.stat().st_mtime_ns for path in tmp_path.glob("run/batches/*/*.npy")}
    assert cli(f"{LONG} --out run").json == whole
    assert len(list(tmp_path.glob("run/batches/*/*.npy"))) > len(finished)
    assert all(path.stat().st_mtime_ns == then for path, then in finished.items())


def test_a_folder_refuses_a_different_command(cli):
    assert cli("simulate n-model --T 5 --paths 10 --out run").status == 0
    for other in (
        "simulate n-model --T 5 --paths 10 --seed 1",
        "simulate m-model --T 5 --paths 10",
        "check n-model",
    ):
        refused = cli(f"{other} --out run")
        assert refused.status == 2 and "holds a different run" in refused.err


def test_a_cluster_gives_the_same_result_though_a_worker_is_killed(cli, tmp_path):
    distributed = pytest.importorskip("distributed")
    local = cli(LONG).json
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        victim, *_ = client.run(os.getpid).values()
        finished_at_kill = []

        def kill():
            wait_for(lambda: list(tmp_path.glob("run/batches/*/*.npy")))
            os.kill(victim, signal.SIGKILL)
            finished_at_kill.extend(tmp_path.glob("run/batches/*/*.npy"))

        killer = threading.Thread(target=kill)
        killer.start()
        assert cli(f"{LONG} --out run --cluster {cluster.scheduler_address}").json == local
        killer.join()
        assert 0 < len(finished_at_kill) < len(list(tmp_path.glob("run/batches/*/*.npy")))
        options = {"T": 30, "upper": "maxweight", "lower": "workload"}
        assert (
            bk.check("n-model", cluster=client, **options).records()
            == bk.check("n-model", **options).records()
        )


def test_kernels_need_no_writable_cache():
    # With numba's only place for a cache being one that cannot apply, it has nowhere to write.
    code = (
        "import boundkit as bk; from boundkit.engine.kernels import entry\n"
        "import numba.core.caching as c; c.CacheImpl._locator_classes = []\n"
        "print(bk.simulate(bk.System(bk.Box([1]), bk.Constant(mean=3)), T=10).rows[0].mean)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "21.0\n"
