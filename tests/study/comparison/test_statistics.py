"""The estimates against SciPy's and statsmodels' own tests, and their error rates by simulation."""

import math

import numpy as np
import pytest
from scipy import stats

from streamconn.study.comparison._levels import Level
from streamconn.study.comparison._statistics import estimate
from streamconn.study.comparison._wells import Condition, Well


def wells(values, recording, *, plate="", culture="", first=0):
    """Wells of one recording of a plate."""
    condition = Condition(Level(), "", Level())
    return [Well(recording, f"W{k}", condition, plate, culture, True, {"y": v}) for k, v in enumerate(values, first)]


def dishes(values, prefix, cultures=None):
    condition, cultures = Condition(Level(), "", Level()), cultures or [""] * len(values)
    return [Well(f"{prefix}{k}", "all", condition, "", cultures[k], False, {"y": v}) for k, v in enumerate(values)]


def check(found, *tests):
    """It is the most cautious of these."""
    assert found.p == pytest.approx(max(test.pvalue for test in tests))
    intervals = [test.confidence_interval() for test in tests]
    assert (found.low, found.high) == pytest.approx((min(i.low for i in intervals), max(i.high for i in intervals)))


@pytest.mark.parametrize(("n", "spread"), [(9, 3), (4, 3), (4, 0.2)])
def test_independent_wells_get_the_more_cautious_of_welch_and_student(n, spread):
    random = np.random.default_rng(0)
    a, b = random.normal(2, spread, n), random.normal(0, 1, 9)
    found = estimate(dishes(a, "a"), dishes(b, "b"), "y")
    check(found, stats.ttest_ind(a, b), stats.ttest_ind(a, b, equal_var=False))
    assert (found.n, found.n_reference, found.difference) == (n, 9, pytest.approx(a.mean() - b.mean()))


def test_hedges_g_of_a_worked_example():
    assert estimate(dishes([3, 4, 5], "a"), dishes([1, 2, 3], "b"), "y").hedges_g == pytest.approx(2 * 0.8)


def test_cultures_pair_in_any_order_and_one_without_its_partner_is_counted():
    before = np.array([1.0, 10, 20, 40, 80])
    after = before + np.array([1, 1.2, 0.7, 1.1, 0.9])
    found = estimate(dishes([*after[::-1], 500], "a", [*"edcbaz"]), dishes(before, "b", [*"abcde"]), "y")
    check(found, stats.ttest_rel(after, before))
    assert (found.test, found.n) == ("paired t-test", 5)
    assert found.note == "higher in 5 of 5 pairs; 1 left out for want of a counterpart"


@pytest.mark.parametrize("same", [{"plate": "p"}, {"culture": "c"}])
def test_the_wells_of_a_plate_that_is_recorded_twice_are_paired(same):
    before, after = [1.0, 5, 9, 20], [2.0, 5.5, 11, 21]
    check(estimate(wells(after, "late", **same), wells(before, "early", **same), "y"), stats.ttest_rel(after, before))


def test_a_repeated_recording_is_not_a_further_culture():
    a = dishes([1, 3, 4, 6, 9, 9], "a", [*"aabbcc"])
    check(estimate(a, dishes([0, 1, 3], "b"), "y"), stats.ttest_ind([2, 5, 9], [0, 1, 3], equal_var=False))


def test_plates_that_hold_both_groups_are_blocks():
    ols = pytest.importorskip("statsmodels.api").OLS
    random, group, reference, rows = np.random.default_rng(1), [], [], []
    # The drug lowers the value on each plate, but most of its wells are on the liveliest one.
    for plate, (level, n, n_reference) in enumerate([(0, 2, 8), (5, 4, 4), (30, 9, 2)]):
        a, b = random.normal(level - 2, 2, n), random.normal(level, 0.5, n_reference)
        group += wells(a, f"p{plate}")
        reference += wells(b, f"p{plate}", first=20)
        rows += [(value, k < n, *np.eye(3)[plate]) for k, value in enumerate([*a, *b])]
    found, rows = estimate(group, reference, "y"), np.array(rows)
    pooled, robust = (ols(rows[:, 0], rows[:, 1:]).fit(cov_type=kind) for kind in ("nonrobust", "HC2"))
    assert found.test == "t-test within plates" and found.mean > found.mean_reference
    assert found.difference == pytest.approx(pooled.params[0]) and found.difference < 0
    least = max(fit.bse[0] for fit in (pooled, robust)) * stats.t.ppf(0.975, pooled.df_resid)
    assert least * (1 - 1e-9) <= found.high - found.difference < 1.15 * least


@pytest.mark.parametrize("factor", ["plate", "culture", None])
def test_plates_or_cultures_that_hold_one_group_are_the_unit(factor):
    values = np.random.default_rng(2).normal(np.arange(6)[:, None] % 4, 0.1, (6, 12))
    plates = [wells(some, f"r{k}", **({factor: f"x{k}"} if factor else {})) for k, some in enumerate(values)]
    found = estimate([w for p in plates[:3] for w in p], [w for p in plates[3:] for w in p], "y")
    check(found, stats.ttest_ind(values[:3].mean(axis=1), values[3:].mean(axis=1), equal_var=False))
    assert (found.n, found.unit) == (3, factor or "plate")


def test_one_plate_for_each_group_proves_nothing():
    a, b = [5.0, 6, 7, 8], [1.0, 2, 1, 2]
    stated = estimate(wells(a, "a", plate="1"), wells(b, "b", plate="2"), "y")
    assert (stated.p, stated.difference) == (None, 5) and "too few plates" in stated.note
    assert "cannot be told from their plates" in estimate(wells(a, "a"), wells(b, "b"), "y").note


def test_too_few_wells_give_a_message_and_no_p():
    found = estimate(dishes([9, 10, math.nan], "a"), dishes([1, 2, 3], "b"), "y")
    assert (found.n, found.difference, found.p, found.low) == (2, pytest.approx(7.5, rel=1e-12), None, None)
    assert "too few wells" in found.note and "undefined in 1 of 6" in found.note
    assert estimate(dishes([math.nan] * 3, "a"), dishes([1, 2, 3], "b"), "y").difference is None


def test_values_without_spread_get_an_exact_p_or_none():
    assert estimate(dishes([0] * 4, "a"), dishes([16] * 4, "b"), "y").p == pytest.approx(2 / 70)
    assert estimate(wells([0] * 6, "a", plate="p"), wells([16] * 6, "b", plate="p"), "y").p == pytest.approx(2 / 64)
    assert estimate(dishes([16] * 4, "a"), dishes([16] * 4, "b"), "y").p is None


@pytest.mark.parametrize("is_blocked", [True, False])
def test_plates_that_differ_give_no_false_findings(is_blocked):
    random, p = np.random.default_rng(3), []
    for _ in range(400):
        sides = [], []
        for plate, level in enumerate(random.normal(0, 3, 6)):
            for k in (0, 1) if is_blocked else [plate % 2]:
                n = 2 + plate % 2 if k else 8
                sides[k].extend(wells(random.normal(level, 1 + 2 * k, n), f"p{plate}", first=10 * k))
        p.append(estimate(*sides, "y").p)
    assert 0.015 < np.mean(np.array(p) < 0.05) < 0.07
