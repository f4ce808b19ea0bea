"""Hand the jobs' steps to workers that have the memory for them, and outlast failures of either."""

import os
import threading
from collections import deque
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from streamconn.correlograms import check_fits, estimate_bytes
from streamconn.recordings import Recording, find_recordings
from streamconn.study import _steps, _tables, _workers
from streamconn.study._folder import job_in_memory, make_jobs
from streamconn.study._job import Job, Options
from streamconn.study._plan import Plan
from streamconn.study._workers import Failure, Step, Worker, Workers
from streamconn.support import InputError, printable

_ATTEMPTS = 3
_POLL_S = 0.2  # For workers that join or leave. A step that ends is seen at once.


class Watcher:
    """Hears how a study goes, since the study itself prints nothing. This one ignores it all."""

    def start(self, n_recordings: int) -> None:
        """The recordings have been found."""

    def begin(self, subject: str, doing: str) -> None:
        """A step starts on a recording or a well."""

    def tell(self, doing: str) -> None:
        """What is being done to the latest subject."""

    def remark(self, line: str) -> None:
        """Something to know, which stops nothing."""

    def finished(self, job: Job, *, is_new: bool) -> None:
        """The results are in the job's folder. If they are new, its scratch is still there too."""

    def failed(self, message: str) -> None:
        """A recording is given up."""


@dataclass
class StudyOutcome:
    """`problems` are those of the study's tables."""

    jobs: list[Job]
    failures: dict[Job, Failure] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)


def run_study(
    sources: Sequence[Path] | Recording,
    out: Path,
    options: Options,
    watcher: Watcher,
    *,
    jobs: int = 1,
    cluster: str | None = None,
    threads: int | None = None,
) -> StudyOutcome:
    """Analyse files, the recordings in folders, or one recording that is in memory. One that fails stops no other."""
    paths = _recordings_in(sources, watcher) if isinstance(sources, Sequence) else []
    if (layout := options.reading.layout) and Path(layout).is_file():  # A cluster's workers start elsewhere.
        options = replace(options, reading=replace(options.reading, layout=os.path.abspath(layout)))
    try:
        out.mkdir(parents=True, exist_ok=True)
        out = out.resolve()
        _tables.check_tables(out)
        if isinstance(sources, Sequence):
            outcome = StudyOutcome(make_jobs(paths, out, options))
        else:
            outcome, jobs, cluster = StudyOutcome([job_in_memory(sources, out, options)]), 1, None
        watcher.start(len(outcome.jobs))
        if cluster:
            place = _workers.dask_cluster(cluster, threads, out)
        elif jobs > 1:
            place = _workers.child_processes(jobs, threads)
        else:
            place = _workers.this_process(threads, watcher.tell)
        study = Study(outcome.jobs, watcher)
        try:
            with place as workers:
                study.run(workers)
        finally:
            study.close()
            outcome.failures, outcome.problems = study.failures, _tables.update_tables(out)
    except OSError as error:
        raise InputError(f"cannot write to {out} ({error}): give --out a folder that can be written") from None
    return outcome


def _recordings_in(sources: Sequence[Path], watcher: Watcher) -> list[Path]:
    paths = []
    for source in sources:
        try:
            found, notes = find_recordings(source) if source.is_dir() else ([source], [])
        except InputError:
            if len(sources) == 1:
                raise
            found, notes = [source], []  # It then fails alone, like any input that cannot be read.
        paths += found
        for note in notes:
            watcher.remark(note)
    return paths


@dataclass(eq=False)
class _Task:
    job: Job
    stage: str  # reading, analysing or writing.
    step: Step
    n_bytes: int = 0
    well: str = ""
    attempts: int = 0


class Study:
    def __init__(self, jobs: list[Job], watcher: Watcher) -> None:
        self.failures: dict[Job, Failure] = {}
        self._watcher = watcher
        self._waiting = deque(_Task(job, "reading", partial(_steps.split, job)) for job in jobs)
        self._running: dict[Worker, tuple[_Task, Any]] = {}
        self._plans: dict[Job, Plan] = {}
        self._claims = {job: ExitStack() for job in jobs}
        self._step_ended = threading.Event()

    def run(self, workers: Workers) -> None:
        while self._waiting or self._running:
            alive = workers()
            if not alive:
                self._watcher.begin("cluster", "waiting for workers")
            self._start(alive)
            self._step_ended.clear()
            ended = [w for w, (_, future) in self._running.items() if future.done() or w not in alive]
            for worker in ended:
                self._collect(*self._running.pop(worker))
            if not ended:
                self._step_ended.wait(_POLL_S)

    def close(self) -> None:
        """Once the workers have stopped, let go of what an interruption left."""
        for claim in self._claims.values():
            claim.close()

    def _start(self, alive: list[Worker]) -> None:
        """Strictly in order, so that small steps cannot keep a large one waiting."""
        while self._waiting and alive:
            task = self._waiting[0]
            if task.n_bytes > max(worker.most_bytes for worker in alive):
                self._refuse(task, alive)
            elif fitting := [worker for worker in alive if self._admits(worker, task.n_bytes)]:
                self._hand(self._waiting.popleft(), min(fitting, key=lambda worker: worker.most_bytes))
            else:
                return

    def _hand(self, task: _Task, worker: Worker) -> None:
        if task.stage == "reading" and not task.attempts:
            try:
                self._claims[task.job].enter_context(task.job.claimed())
            except InputError as error:
                return self._fail(task.job, Failure(str(error)))
        self._watcher.begin(task.job.name + task.well, task.stage)
        future = worker.start(task.step)
        future.add_done_callback(lambda _: self._step_ended.set())
        self._running[worker] = task, future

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
                self._watcher.remark(f"{task.job.name}{task.well}: a worker was lost, so this step starts again")
                self._waiting.appendleft(task)
                return
            outcome = Failure(f"{_ATTEMPTS} workers died on it: give them more memory, or use fewer jobs", 1)
        if isinstance(outcome, Failure) or task.job in self.failures:
            self._fail(task.job, outcome)
        elif task.stage == "writing" or (task.stage == "reading" and outcome is None):
            self._finish(task.job, is_new=task.stage == "writing")
        else:
            if task.stage == "reading":
                self._add_wells(replace(outcome, job=task.job))  # From another process comes a copy.
            if not self._has_tasks(task.job):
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
            message = failure.message if job.input in failure.message else f"{job.input}: {failure.message}"
            self._watcher.failed(message if failure.exit_code == 1 else printable(message))  # A traceback has lines.
        self._waiting = deque(task for task in self._waiting if task.job is not job)
        self._plans.pop(job, None)
        if not self._has_tasks(job):
            self._claims[job].close()

    def _finish(self, job: Job, *, is_new: bool) -> None:
        self._plans.pop(job, None)
        self._watcher.finished(job, is_new=is_new)
        self._claims[job].close()

    def _has_tasks(self, job: Job) -> bool:
        return any(task.job is job for task in [*self._waiting, *(task for task, _ in self._running.values())])
