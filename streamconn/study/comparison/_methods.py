"""A methods paragraph that says what was done in this comparison, and nothing that was not."""

from statistics import median

from streamconn import __version__
from streamconn.study.comparison._compare import FALSE_DISCOVERY_RATE, Comparison
from streamconn.study.comparison._statistics import FEWEST_WELLS

_TESTS = {
    "t-test": (
        "Independent groups were compared by Welch's and Student's two-sided t-tests, of which the more cautious is "
        "reported."
    ),
    "paired t-test": "Values from the same well, culture or plate were compared by two-sided paired t-tests.",
    "t-test within": (
        "Where plates or cultures held both groups, they were fixed blocks in a linear model. The group term was "
        "tested with a pooled variance and with a robust one (HC2, Satterthwaite's degrees of freedom), and the more "
        "cautious two-sided result is reported."
    ),
    "permutation test": "Where values did not vary within the groups, p is that of an exact permutation test.",
}


def methods(comparison: Comparison) -> str:
    return " ".join([*_analysis(comparison), *_statistics(comparison)])


def _analysis(comparison: Comparison) -> list[str]:
    wells = [well for some in comparison.design.wells.values() for well in some]
    versions = " and ".join(sorted({summary["streamconn"] for summary in comparison.summaries})) or __version__
    minutes = [seconds / 60 for well in wells if (seconds := well.values.get("observed_s", 0)) > 0]
    length = f", each observed for a median of {median(minutes):.3g} minutes," if minutes else ""
    n_recordings, n_wells = len({well.recording for well in wells}), len({well.identity for well in wells})
    sentences = [
        f"Spike trains from {n_wells} wells in {n_recordings} recording{'s' * (n_recordings > 1)}{length} were "
        f"analysed with streamconn {versions}."
    ]
    if not comparison.summaries:
        return sentences
    settings, asked = comparison.summaries[0]["settings"], " ".join(comparison.measures)
    sentences.append(
        f"A channel was active if it fired at {settings['min_rate_hz']:g} Hz or more. Rates are means over a well's "
        "active channels, and were taken as 0 in a well without any."
    )
    threshold = settings["threshold"].replace("ddt", "double (DDT)")
    about = {
        "burst": f"A burst was a run of at least {settings['burst_min_spikes']} spikes on one channel with no interval "
        f"over {settings['burst_max_gap_ms']:g} ms.",
        "network_": "A network burst was a stretch in which far more channels fired together than their rates explain.",
        "ibi_cv": "Irregularity is the coefficient of variation of the intervals between bursts, where bursts under "
        "0.8 s apart count as one train.",
        "sttc": "Synchrony is the mean spike time tiling coefficient (STTC; Cutts and Eglen 2014) of all pairs of "
        f"active channels, within ±{settings.get('sttc_ms', 0):g} ms.",
        "coactivity_": "The co-activity network joins the pairs of highest STTC among those that exceed chance.",
        "graph_": f"The graph was estimated from cross-correlograms ({settings['bin_ms']:g} ms bins, delays under "
        f"{settings['max_delay_ms']:g} ms) by {settings['estimator'].upper()}, with the {threshold} "
        f"threshold and |z| ≥ {settings['min_z']:g}.",
        "connectome_": f"The connectome is a sparse regression ({settings['refit']}) of each channel's firing on the "
        "others' earlier spikes.",
    }
    return sentences + [sentence for word, sentence in about.items() if word in asked]


def _statistics(comparison: Comparison) -> list[str]:
    tested = [found for found in comparison.estimates.values() if found.p is not None]
    if not tested:
        return ["The groups were too small for any test."]
    sentences = ["The well, not the electrode, was the unit of analysis."]
    for unit in sorted({found.unit for found in tested} - {"well"}):
        sentences.append(
            f"Where whole {unit}s belonged to one group, their wells were averaged and the {unit} was the unit."
        )
    if len({condition.age for condition in comparison.design.wells}) > 1:
        is_across = any(c.condition.age != c.reference.age for c in comparison.design.contrasts)
        sentences.append(
            "Each age was compared with a reference age." if is_across else "Ages were analysed separately."
        )
    names = {"t-test within" if "within" in found.test else found.test for found in tested}
    return [
        *sentences,
        *(sentence for name, sentence in _TESTS.items() if name in names),
        f"A well was left out of a measure that was undefined in it, and groups of under {FEWEST_WELLS} wells were not "
        "tested. Effects are differences of means with 95 % confidence intervals, which are not corrected for "
        f"multiplicity. The p-values of all {len(tested)} tests were adjusted together by the Benjamini-Hochberg "
        f"procedure, and q < {FALSE_DISCOVERY_RATE:g} was taken as significant.",
    ]
