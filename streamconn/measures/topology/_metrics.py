"""The measures that come with every result: link counts, E/I ratio, clustering, path length and small-world index."""

from collections import defaultdict
from typing import Any

import numpy as np
from scipy.special import betaincinv

from streamconn.inference import Edges
from streamconn.measures.topology._graph import Graph
from streamconn.results import Caution
from streamconn.settings import Settings

FEWEST_NODES = 4  # Three nodes have no other wiring to compare with.
_FEWEST_FOR_INDEX, _FEWEST_TRUSTED_NODES = 10, 100
_LEAST_CONNECTED = 0.5
_WHOLE = (
    "n_linked connected_fraction clustering path_length clustering_random path_length_random swi swi_sd swi_samples"
)
_OF_EACH_SIGN = "clustering path_length swi swi_sd"


def measure_network(
    n_nodes: int, edges: Edges, settings: Settings, *, directed: bool = True
) -> tuple[dict[str, Any], list[str]]:
    """The metrics that docs/measures.md defines, and notes that say why any is None. Only directed edges have signs."""
    whole, reason = _small_world(Graph.of(n_nodes, edges.source, edges.target), settings)
    n_possible = n_nodes * (n_nodes - 1) / (1 if directed else 2)
    shape = {"n_edges": len(edges), "density": quotient(len(edges), n_possible)}
    shape |= {name: whole.get(name) for name in _WHOLE.split()}
    nothing = "No edges were found" if n_nodes > 1 else "Fewer than two channels are active"
    if not directed:
        if not len(edges):
            return shape, [f"{nothing}, so clustering, path length and SWI are undefined."]
        return shape, ([reason.format("whole")] if reason else []) + _cautions(whole)

    signs = {"excitatory": edges.weight > 0, "inhibitory": edges.weight < 0}
    counts = {sign: int(np.count_nonzero(chosen)) for sign, chosen in signs.items()}
    low, high = _interval_of_share(counts["excitatory"], counts["inhibitory"])
    metrics = {
        "n_excitatory": counts["excitatory"],
        "n_inhibitory": counts["inhibitory"],
        "ei_ratio": quotient(counts["excitatory"], counts["inhibitory"]),
        "excitatory_fraction": quotient(counts["excitatory"], len(edges)),
        "excitatory_fraction_low": low,
        "excitatory_fraction_high": high,
    } | shape
    undefined = defaultdict(list, {reason: ["whole"]})
    for sign, chosen in signs.items():
        part, why = whole, reason
        if counts[sign] < len(edges):
            part, why = _small_world(Graph.of(n_nodes, edges.source[chosen], edges.target[chosen]), settings)
        metrics |= {f"{name}_{sign}": part.get(name) for name in _OF_EACH_SIGN.split()}
        if counts[sign]:
            undefined[why].append(sign)

    if not len(edges):
        return metrics, [f"{nothing}, so the E/I ratio, clustering, path length and SWI are undefined."]
    notes = [why.format(" or ".join(parts)) for why, parts in undefined.items() if why]
    if not counts["inhibitory"]:
        notes.append("No inhibitory edges were found, so the E/I ratio and the inhibitory measures are undefined.")
    if not counts["excitatory"]:
        notes.append("No excitatory edges were found, so the excitatory measures are undefined.")
    return metrics, notes + _cautions(whole)


def quotient(dividend: float, divisor: float) -> float | None:
    return float(dividend / divisor) if divisor else None


def why_no_index(graph: Graph, clustering: float, n_joined: float) -> str:
    """Why a graph has neither SWI nor omega, or nothing. Both compare its triangles and paths with a random graph's."""
    if graph.n < _FEWEST_FOR_INDEX:
        return f"it links under {_FEWEST_FOR_INDEX} nodes"
    if (share := n_joined / (graph.n * (graph.n - 1))) < _LEAST_CONNECTED:
        return f"it is in pieces, with paths between {share:.1%} of its pairs"
    return "" if clustering else "it has no triangles"


def _interval_of_share(n_with: int, n_without: int) -> tuple[float | None, float | None]:
    """Clopper and Pearson's 95 % interval."""
    if not n_with + n_without:
        return None, None
    low = float(betaincinv(n_with, n_without + 1, 0.025)) if n_with else 0.0
    return low, float(betaincinv(n_with + 1, n_without, 0.975)) if n_without else 1.0


def _small_world(graph: Graph, settings: Settings) -> tuple[dict[str, Any], str]:
    """What can be measured, and the reason for the rest, with a blank for the subgraph's name."""
    values: dict[str, Any] = {"n_linked": graph.n}
    if graph.n < FEWEST_NODES:
        return values, f"The {{}} network has no clustering, path length or SWI: it links under {FEWEST_NODES} nodes."
    surveys = graph.with_references(Graph.survey, settings, keep_degrees=settings.swi_reference == "degree")
    clustering, path_length, n_pairs = surveys[0]
    references = np.array(surveys[1:])[:, :2]
    clustering_random, path_length_random = means = references.mean(axis=0).tolist()
    values |= {
        "connected_fraction": n_pairs / (graph.n * (graph.n - 1)),
        "clustering": clustering,
        "path_length": path_length,
        "clustering_random": clustering_random,
        "path_length_random": path_length_random,
        "swi_samples": len(references),
    }
    if why := why_no_index(graph, clustering, n_pairs):
        return values, f"The {{}} network has no small-world index (SWI): {why}."
    if not clustering_random:
        return values, "The {} network has no small-world index (SWI): its random references have no triangles."
    values["swi"] = (clustering / clustering_random) / (path_length / path_length_random)
    if len(references) == 1:
        return values, "The {} network's SWI has no spread: that takes two references or more."
    # To first order, because a reference without triangles gives no index of its own.
    relative = references / means
    values["swi_sd"] = values["swi"] * float(np.std(relative[:, 1] - relative[:, 0], ddof=1))
    return values, ""


def _cautions(whole: dict[str, Any]) -> list[str]:
    if "swi" not in whole:
        return []
    if whole["n_linked"] < _FEWEST_TRUSTED_NODES:
        biased = f"is biased under {_FEWEST_TRUSTED_NODES} linked nodes, and this network has {whole['n_linked']}"
        return [Caution(f"The small-world index (SWI) {biased}.")]
    if whole.get("swi_sd", 0) > 0.2 * whole["swi"] * whole["swi_samples"] ** 0.5:
        return [Caution("The SWI is imprecise, because its random references vary widely: raise --swi-samples.")]
    return []
