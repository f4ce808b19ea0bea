"""What each measure is called in plain words, for the page, the terminal and the comparison."""

from typing import Any, NamedTuple


class Measure(NamedTuple):
    title: str
    unit: str
    about: str


_OF_ACTIVITY = {
    "observed_s": ("Time observed", "s", "How much of the window was really recorded."),
    "n_active": ("Active channels", "", "The channels that fire often enough to be analysed."),
    "mean_rate_hz": ("Firing rate", "Hz", "Spikes each second on an active channel, on average."),
    "median_rate_hz": ("Median firing rate", "Hz", "Half of the active channels fire faster than this."),
    "n_bursting": ("Bursting channels", "", "The channels that have at least one burst."),
    "burst_rate_per_min": ("Burst rate", "per min", "A burst is a quick run of spikes on one channel."),
    "burst_duration_ms": ("Burst duration", "ms", "From a burst's first spike to its last, on average."),
    "spikes_per_burst": ("Spikes in a burst", "", "The mean over all bursts."),
    "burst_spike_fraction": ("Share of spikes in bursts", "", "From 0, where no channel bursts, to 1."),
    "ibi_s": ("Burst interval", "s", "From the end of a channel's burst to the start of its next."),
    "ibi_cv": ("Burst irregularity", "", "The intervals' standard deviation over their mean: 0 is clockwork."),
    "network_burst_rate_per_min": ("Network burst rate", "per min", "In a network burst, many channels fire at once."),
    "network_burst_duration_ms": ("Network burst duration", "ms", "The mean over all network bursts."),
    "network_burst_spike_fraction": ("Share of spikes in network bursts", "", "From 0, where there is none, to 1."),
    "network_ibi_s": ("Network burst interval", "s", "From the end of a network burst to the start of the next."),
    "network_ibi_cv": ("Network burst irregularity", "", "The intervals' standard deviation over their mean."),
    "mean_sttc": (
        "Synchrony",
        "",
        "The mean spike time tiling coefficient (STTC) of all pairs: 0 if channels are independent, 1 if in step.",
    ),
}

_OF_SHAPE = {
    "clustering": ("Clustering", "", "How often two neighbours of a node are linked to each other."),
    "path_length": ("Path length", "links", "The shortest way from one node to another, on average."),
    "swi": ("Small-world index", "", "About 1 in a random network, and more where clusters come with short paths."),
    "swi_sd": ("Spread of the small-world index", "", "Its standard deviation from one random reference to the next."),
}

_OF_NETWORKS = {
    "n_edges": ("Edges", "", "An edge joins two channels."),
    "n_significant": ("Pairs above chance", "", "The pairs that fire together more often than chance explains."),
    "n_excitatory": ("Excitatory edges", "", "After one channel fires, the other fires more."),
    "n_inhibitory": ("Inhibitory edges", "", "After one channel fires, the other fires less."),
    "ei_ratio": ("E/I ratio", "", "Excitatory edges over inhibitory edges."),
    "excitatory_fraction": ("Excitatory share", "", "Excitatory edges over all edges."),
    "excitatory_fraction_low": ("Excitatory share, lower limit", "", "Of its 95 % interval."),
    "excitatory_fraction_high": ("Excitatory share, upper limit", "", "Of its 95 % interval."),
    "density": ("Density", "", "The share of all possible edges that are there."),
    "n_linked": ("Linked nodes", "", "The channels that have an edge."),
    "connected_fraction": ("Share of pairs joined by a path", "", "It is 1 where the network is in one piece."),
    **_OF_SHAPE,
    "clustering_random": ("Clustering by chance", "", "That of random networks of the same size."),
    "path_length_random": ("Path length by chance", "links", "That of random networks of the same size."),
    "swi_samples": ("Random references", "", "The number of random networks behind the small-world index."),
    **{
        f"{name}_{sign}": (f"{title} of {sign} edges", unit, about)
        for sign in ("excitatory", "inhibitory")
        for name, (title, unit, about) in _OF_SHAPE.items()
    },
    "omega": ("Omega", "", "Near -1 in a lattice, 0 in a small world and 1 in a random network."),
    "n_hubs": ("Hubs", "", "The nodes that have unusually many edges."),
    "n_modules": ("Modules", "", "Groups of nodes that are linked mostly among themselves."),
    "modularity": ("Modularity", "", "How cleanly the network divides into modules, up to 1."),
    "n_drivers": ("Driver nodes", "", "The fewest nodes from which the whole network could be steered."),
}

_WHOLE_WELL = {"spikes_per_s": ("Total firing rate", "spikes/s", "The spikes of all channels together.")}

ACTIVITY = tuple(_OF_ACTIVITY)
MEASURES = {name: Measure(*words) for name, words in (_OF_ACTIVITY | _WHOLE_WELL | _OF_NETWORKS).items()}
KINDS = {
    "coactivity": Measure("Co-activity", "", "Which channels fire together. It does not show synapses."),
    "connectome": Measure("Connectome", "", "Likely synapses, once common input and chains are accounted for."),
    "graph": Measure("Graph", "", "Which channel's spikes follow which other's, judged pair by pair."),
}


def activity_metrics(activity: dict[str, Any]) -> dict[str, Any]:
    """The measures named in ACTIVITY, from the `activity` part of a result's detail, which may be an older release's.

    A well without an active channel has rates of 0 here, so that a drug which silences it stays in comparisons.
    """
    network = {f"network_burst_{name}": value for name, value in activity.get("network_bursts", {}).items()}
    metrics = {name: activity.get(name, network.get(name)) for name in ACTIVITY}
    if metrics["n_active"] == 0 and metrics["observed_s"] != 0:
        metrics |= {name: 0.0 for name in ACTIVITY if "rate" in name}
    return metrics


def title_of(column: str) -> str:
    """A measure's title with its unit. Its name may begin with a kind of network.

    >>> title_of("mean_rate_hz"), title_of("graph_swi")
    ('Firing rate (Hz)', 'Graph: small-world index')
    """
    kind, _, name = column.partition("_")
    if kind in KINDS and name in MEASURES:
        title = title_of(name)
        return f"{KINDS[kind].title}: {title if title[:3].isupper() else title[0].lower() + title[1:]}"
    title, unit, _ = MEASURES.get(column, (column, "", ""))
    return f"{title} ({unit})" if unit else title
