"""What a job's steps hand to each other, directly or through scratch files."""

import pickle
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from streamconn.results import Result
from streamconn.spikes import Layout
from streamconn.study._job import Job

Tell = Callable[[str], None]  # Takes what a step is doing now.


class Well(NamedTuple):
    name: str
    n_firing: int
    n_spikes: int


@dataclass(frozen=True)
class Plan:
    job: Job
    recipe: dict[str, Any]
    facts: dict[str, Any]
    layout: Layout
    start_s: float
    wells: list[Well]


@dataclass
class Outcome:
    whole: list[Result]
    correlograms: dict[tuple[int, int], Any]
    discarded: dict[str, int]
    controls: dict[str, dict[str, Any]] | None = None  # By kind.
    control_words: dict[str, str] = field(default_factory=dict)
    trend: list[dict[str, Any]] = field(default_factory=list)
    last: list[Result] = field(default_factory=list)


def outcomes_of(job: Job) -> list[Outcome]:
    """Of the wells in order, once all are analysed."""
    n_wells = len([*job.scratch.glob("outcome*")])
    return [next(load(job.scratch / f"outcome{index}")) for index in range(n_wells)]


def append(path: Path, item: object) -> None:
    with path.open("ab") as file:
        pickle.dump(item, file)


def load(path: Path) -> Iterator[Any]:
    with path.open("rb") as file:
        while file.peek(1):
            yield pickle.load(file)
