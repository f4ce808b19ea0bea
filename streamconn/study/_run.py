"""Hand the jobs' steps to workers that have the memory for them, and outlast failures of either."""

import signal
import sys
import time
from collections import deque
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from streamconn.correlograms import check_fits, estimate_bytes
from streamconn.study import _folder, _steps, _workers
from streamconn.study._job import Job, Options, read_summary
from streamconn.study._plan import Plan
from streamconn.study._progress import Progress
from streamconn.study._workers import Failure, Step, Worker, Workers
from streamconn.support import InputError

_ATTEMPTS = 3
_POLL_S = 0.02


def run_study(
    paths: list[Path], out: Path, options: Options, *, jobs: int, cluster: str | None, threads: int | None
) -> int:
    """Return the exit code."""
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(128 + signal.SIGTERM))  # So that scratch is removed.
    try:
        out.mkdir(parents=True, exist_ok=True)
        out = out.resolve()
        _folder.read_table(out)
        todo = _folder.make_jobs(paths, out, options)
        with Progress(len(todo)) as progress:
            if cluster:
                place = _workers.dask_cluster(cluster, threads, out)
            elif jobs > 1:
                place = _workers.child_processes(jobs, threads)
            else:
                place = _workers.this_process(threads, progress.tell)
            study = Study(todo, progress)
            try:
                with place as workers:
                    study.run(workers)
            finally:
                for job in todo:
                    job.clean_up()
    except OSError as error:
        raise InputError(f"cannot write to {out} ({error}): give --out a folder that can be written") from None
    if (n_done := len(todo) - len(study.failures)) or len(todo) > 1:
        where = f": see {out / 'summary.csv'}" if n_done else ""
        print(f"{n_done} of {len(todo)} recordings analysed{where}")
    return min((failure.exit_code for failure in study.failures.values()), default=0)


@dataclass(eq=False)
class _Task:
    job: Job
    stage: str  # reading, analysing or writing.
    step: Step
    n_bytes: int = 0
    well: str = ""
    attempts: int = 0


class Study:
    def __init__(self, jobs: list[Job], progress: Progress) -> None:
        self.failures: dict[Job, Failure] = {}
        self._progress = progress
        self._waiting = deque(_Task(job, "reading", partial(_steps.split, job)) for job in jobs)
        self._running: dict[Worker, tuple[_Task, Any]] = {}
        self._plans: dict[Job, Plan] = {}

    def run(self, workers: Workers) -> None:
        while self._waiting or self._running:
            alive = workers()
            if not alive:
                self._progress.begin("cluster", "waiting for workers")
            self._start(alive)
            ended = [w for w, (_, future) in self._running.items() if future.done() or w not in alive]
            for worker in ended:
                self._collect(*self._running.pop(worker))
            if not ended:
                time.sleep(_POLL_S)

    def _start(self, alive: list[Worker]) -> None:
        """Strictly in order, so that small steps cannot keep a large one waiting."""
        while self._waiting and alive:
            task = self._waiting[0]
            if task.n_bytes > max(worker.most_bytes for worker in alive):
                self._refuse(task, alive)
            elif fitting := [worker for worker in alive if self._admits(worker, task.n_bytes)]:
                self._progress.begin(task.job.name + task.well, task.stage)
                worker = min(fitting, key=lambda worker: worker.most_bytes)
                self._running[worker] = self._waiting.popleft(), worker.start(task.step)
            else:
                return

    def _admits(self, worker: Worker, n_bytes: int) -> bool:
        beside = [task.n_bytes for other, (task, _) in self._running.items() if other.host == worker.host]
        has_room = not beside or sum(beside) + n_bytes <= worker.host_bytes
        return worker not in self._running and n_bytes <= worker.most_bytes and has_room

    def _collect(self, task: _Task, future: Any) -> None:
        try:
            outcome = future.result(timeout=30 if future.done() else 0)
        except Exception:
            future.cancel()
            task.attempts += 1
            if task.attempts < _ATTEMPTS and task.job not in self.failures:
                self._progress.say(f"{task.job.name}{task.well}: a worker was lost, so this step starts again")
                self._waiting.appendleft(task)
                return
            outcome = Failure(f"{_ATTEMPTS} workers died on it: give them more memory, or use fewer jobs", 1)
        if isinstance(outcome, Failure) or task.job in self.failures:
            self._fail(task.job, outcome)
        elif task.stage == "reading" and outcome is not None:
            self._add_wells(outcome)
        elif task.stage != "analysing":
            self._finish(task.job, is_new=task.stage == "writing")
        elif not any(other.job is task.job for other in self._unfinished()):
            step = partial(_steps.write_results, self._plans[task.job])
            self._waiting.appendleft(_Task(task.job, "writing", step))

    def _add_wells(self, plan: Plan) -> None:
        """Ahead of other recordings, to keep scratch small, and the largest first, to refuse it at once."""
        self._plans[plan.job] = plan
        tasks = [
            _Task(
                plan.job,
                "analysing",
                partial(_steps.analyse_well, plan, index),
                estimate_bytes([well.n_firing], plan.job.options.settings, well.n_spikes),
                f", well {well.name}" if len(plan.wells) > 1 else "",
            )
            for index, well in enumerate(plan.wells)
        ]
        self._waiting.extendleft(sorted(tasks, key=lambda task: task.n_bytes))

    def _refuse(self, task: _Task, alive: list[Worker]) -> None:
        largest = max(self._plans[task.job].wells, key=lambda well: well.n_firing)
        message = (
            f"it needs about {task.n_bytes / 1e9:.1f} GB of memory, and no worker may use over "
            f"{max(worker.most_bytes for worker in alive) / 1e9:.1f} GB: raise --memory-limit or --bin-ms"
        )
        try:
            if not alive[0].host:  # This machine, for which we can name the flags that fit.
                check_fits([largest.n_firing], task.job.options.settings, largest.n_spikes)
        except InputError as error:
            message = str(error)
        self._fail(task.job, Failure(message))

    def _fail(self, job: Job, failure: Failure) -> None:
        if job not in self.failures:
            self.failures[job] = failure
            subject = "" if str(job.path) in failure.message else f"{job.path}: "
            self._progress.say(f"streamconn: {subject}{failure.message}")
            self._progress.count_one()
        self._waiting = deque(task for task in self._waiting if task.job is not job)
        self._plans.pop(job, None)
        if not any(task.job is job for task in self._unfinished()):
            job.clean_up()

    def _finish(self, job: Job, *, is_new: bool) -> None:
        self._plans.pop(job, None)
        job.clean_up()
        _folder.update_table(job.folder.parent, job.name)
        self._progress.count_one()
        for line in _lines(read_summary(job.folder)) if is_new else ["already analysed, and kept"]:
            self._progress.say(f"{job.name}: {line}")

    def _unfinished(self) -> list[_Task]:
        return [*self._waiting, *(task for task, _ in self._running.values())]


def _lines(summary: dict[str, Any]) -> list[str]:
    """The edges found, the file's cautions, and those that hold for all its results."""
    results, counts = summary["results"], []
    for kind in ("graph", "connectome"):
        chosen = [result["metrics"] for result in results if result["kind"] == kind]
        excitatory, inhibitory = (sum(m[name] for m in chosen) for name in ("n_excitatory", "n_inhibitory"))
        counts.append(f"{kind} with {excitatory:,} excitatory and {inhibitory:,} inhibitory edges")
    common = [note for note in results[0]["notes"] if all(note in result["notes"] for result in results)]
    return ["; ".join(counts), *(f"note: {note}" for note in summary["recording"]["notes"] + common)]
