"""Which condition is compared with which."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from statistics import median
from typing import NamedTuple

from streamconn.recordings import natural_key
from streamconn.study.comparison._levels import Level, level_of
from streamconn.study.comparison._wells import Condition, Well, some_of
from streamconn.support import InputError

_USUAL_REFERENCES = (
    *("vehicle", "veh", "dmso", "control", "ctrl", "ctl", "untreated", "sham"),
    *("baseline", "basal", "before", "pre", "wt", "wild type"),
)


class Contrast(NamedTuple):
    condition: Condition
    reference: Condition


@dataclass(frozen=True)
class Design:
    wells: dict[Condition, list[Well]]  # By age, then the reference group before the others, then by dose.
    contrasts: list[Contrast]

    def dose_name(self, condition: Condition) -> str:
        """Empty unless the group has several doses."""
        return condition.dose.text * (len({other.dose for other in self.wells if other.group == condition.group}) > 1)

    def series(self, condition: Condition) -> str:
        return f"{condition.group} {self.dose_name(condition)}".strip()

    def reference_name(self, contrast: Contrast) -> str:
        age = contrast.reference.age
        return self.series(contrast.reference) + (f" at age {age.text}" if age != contrast.condition.age else "")

    def title(self, contrast: Contrast) -> str:
        condition, reference = contrast
        if condition.age != reference.age:
            return f"{self.series(condition)}: age {condition.age.text} against {reference.age.text}"
        at_age = f" at age {condition.age.text or '?'}" if any(c.age != condition.age for c in self.wells) else ""
        return f"{self.series(condition)} against {self.series(reference)}{at_age}"


def design_of(wells: list[Well], reference: str | None, notes: list[str]) -> Design:
    """`reference` names a group, an age or a dose. All else is held equal, as far as the wells allow."""
    conditions = {well.condition for well in wells}
    groups = sorted({condition.group for condition in conditions}, key=natural_key)
    if reference is None:
        reference = next(
            (group for usual in _USUAL_REFERENCES for group in groups if group.lower() == usual), groups[0]
        )
        if len(groups) > 1:
            notes.append(f"The reference is {reference}; --reference chooses another.")
    reference = reference.strip()
    named = [g for g in groups if g == reference] or [g for g in groups if g.casefold() == reference.casefold()]
    group = named[0] if len(named) == 1 else ""
    contrasts = _against_group(conditions, group) if group else _against_level(conditions, level_of(reference))
    if not contrasts and group and len(groups) > 1:
        notes.append(f"No other group has an age that {group} has, so a difference between groups is also one of age.")
        return design_of([replace(w, condition=w.condition._replace(age=Level())) for w in wells], group, notes)
    if not contrasts and group:
        contrasts = _against_level(conditions, _earliest_lively_age(wells))
    if not contrasts and len(conditions) == 1:
        raise InputError(f"all wells are in one group, {groups[0]}: give --groups a table with two or more")
    if not contrasts:
        raise InputError(f"--reference {reference} leaves nothing to compare: choose from {', '.join(groups)}")
    order = sorted(conditions, key=lambda c: (c.age, c.group != group, groups.index(c.group), c.dose))
    design = Design(
        {condition: [well for well in wells if well.condition == condition] for condition in order},
        sorted(contrasts, key=lambda contrast: order.index(contrast.condition)),
    )
    if alone := [c for c in order if not any(c in contrast for contrast in contrasts)]:
        names = [design.series(c) + (f" at age {c.age.text}" if c.age else "") for c in alone]
        notes.append(f"There is no reference of the same age or group for {some_of(names)}.")
    return design


def _earliest_lively_age(wells: list[Well]) -> Level:
    """Against an age at which most wells are silent, nothing but rates could be compared."""

    def is_silent(age: Level) -> bool:
        return median(well.values.get("n_active", 1) for well in wells if well.condition.age == age) == 0

    ages = {well.condition.age for well in wells if well.condition.age}
    return min(ages, key=lambda age: (is_silent(age), age), default=Level())


def _against_group(conditions: Iterable[Condition], group: str) -> list[Contrast]:
    """At the same age, and at the same dose if the reference has it, or else at its lowest."""
    contrasts = []
    for condition in conditions:
        references = sorted(other for other in conditions if (other.age, other.group) == (condition.age, group))
        alike = [other for other in references if other.dose == condition.dose and other != condition]
        if references and condition != references[0]:
            contrasts.append(Contrast(condition, (alike or references)[0]))
    return contrasts


def _against_level(conditions: set[Condition], level: Level) -> list[Contrast]:
    """Within each group: against this age, or if there is none such, against this dose."""
    for field in ("age", "dose") if level else ():
        references = {c for c in conditions if (found := getattr(c, field)) == level or found.text == level.text}
        others = conditions - references
        contrasts = [
            Contrast(other, reference)
            for other in others
            for reference in references
            if getattr(other, field) and other._replace(**{field: getattr(reference, field)}) == reference
        ]
        if contrasts:
            return contrasts
    return []
