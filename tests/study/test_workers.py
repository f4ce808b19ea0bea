"""Several processes, and a real Dask scheduler with two workers."""

import json
from concurrent.futures import Future
from types import SimpleNamespace

import psutil
import pytest

from streamconn import Settings
from streamconn.correlograms._memory import estimate_bytes
from streamconn.study._job import Job, Options
from streamconn.study._run import Study, Watcher
from streamconn.study._workers import Worker
from tests.study.helpers import analyze, contents_of, start, wait_for, write_culture


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Two good files and a bad one, and their serial results."""
    folder = tmp_path_factory.mktemp("study")
    files = [folder / name for name in ("a.csv", "bad.csv", "b.csv")]
    write_culture(files[0], duration_s=40, wells=["A1", "A2", "A3"])
    files[1].write_bytes(b"time,channel\n1,a\n")
    write_culture(files[2], duration_s=40, seed=1)
    said = analyze(*files, "--out", folder / "serial", code=2)
    assert "bad.csv names no unit" in said and "2 of 3 recordings analysed" in said
    return SimpleNamespace(files=files, serial=contents_of(folder / "serial"))


@pytest.fixture
def started():
    """Start processes that end with the test."""
    processes = []
    yield lambda *arguments: processes.append(start(*arguments)) or processes[-1]
    for process in processes:
        process.kill()
        process.communicate()


def check_equal_to_serial(run, out, study):
    said = run.communicate(timeout=240)[1]
    assert run.returncode == 2, said
    assert "a worker was lost" in said and "bad.csv names no unit" in said and "Traceback" not in said
    assert contents_of(out) == study.serial


def children_of(process):
    return [child for child in psutil.Process(process.pid).children() if "spawn_main" in str(child.cmdline())]


def test_jobs_equal_the_serial_run_though_one_is_killed(study, started, tmp_path):
    run = started("streamconn", "analyze", *study.files, "--out", tmp_path, "--jobs", 2)
    wait_for(lambda: children_of(run))[0].kill()
    check_equal_to_serial(run, tmp_path, study)


def test_a_killed_run_leaves_no_workers_and_resumes(study, started, tmp_path):
    run = started("streamconn", "analyze", *study.files, "--out", tmp_path, "--jobs", 2)
    wait_for(lambda: [*tmp_path.glob(".*.partial/raster")])
    children = children_of(run)
    run.kill()
    run.communicate(timeout=60)  # Returns once the children, which share its stderr, have ended too.
    assert children
    analyze(*study.files, "--out", tmp_path, code=2)
    assert contents_of(tmp_path) == study.serial


def test_a_cluster_equals_the_serial_run_though_a_worker_is_killed(study, started, tmp_path):
    distributed = pytest.importorskip("distributed")
    file, out = tmp_path / "scheduler.json", tmp_path / "out"
    common = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    started("dask", "scheduler", *common, "--port", 0, "--scheduler-file", file)
    wait_for(lambda: file.exists() and file.read_bytes().strip().endswith(b"}"))
    address = json.loads(file.read_bytes())["address"]
    options = [*common, "--no-nanny", "--nthreads", 1, "--memory-limit", "2GB", "--local-directory", tmp_path]
    workers = {name: started("dask", "worker", address, *options, "--name", name) for name in ("one", "two")}
    with distributed.Client(address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=120)
        names = client.run(lambda dask_worker: dask_worker.name)
        run = started("streamconn", "analyze", *study.files, "--out", out, "--cluster", address)
        # A well's first analysis on a worker takes long enough to be hit, because it loads the kernels.
        wait_for(lambda: [*out.glob(".*.partial/raster")])
        busy = wait_for(lambda: [worker for worker, keys in client.processing().items() if "analys" in str(keys)])
        workers[names[busy[0]]].kill()
    check_equal_to_serial(run, out, study)


@pytest.mark.parametrize(("room", "most_at_once"), [(1.5, 1), (2.5, 2), (10, 3)])
def test_wells_are_admitted_by_their_memory(study, tmp_path, room, most_at_once):
    well_bytes = estimate_bytes([8], Settings(), 3000)
    running, counts = [], []

    class Slow(Future):
        def done(self):
            return True

        def result(self, timeout):
            counts.append(len(running))
            return running.pop(0)(lambda _: None)

    def begin(step):
        running.append(step)
        return Slow()

    small = Worker(None, well_bytes / 2, "small")
    workers = [Worker(begin, 2 * well_bytes, "large", room * well_bytes) for _ in range(3)]
    job = Job(study.files[0], tmp_path / "a", Options())
    Study([job], Watcher()).run(lambda: workers + [small] * (len(counts) == 1))
    assert max(counts) == most_at_once
    assert (tmp_path / "a" / "graph.csv").exists()
