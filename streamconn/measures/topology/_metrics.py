"""The measures that come with every result: link counts, E/I ratio, clustering, path length and small-world index."""

from collections import defaultdict
from typing import Any

import numpy as np

from streamconn.inference import Edges
from streamconn.measures.topology._graph import Graph
from streamconn.settings import Settings

FEWEST_NODES = 4  # Three nodes have no other wiring to compare with.
_FEWEST_TRUSTED_NODES = 100
_LEAST_CONNECTED = 0.5
_WHOLE = (
    "n_linked connected_fraction clustering path_length clustering_random path_length_random swi swi_sd swi_samples"
)
_OF_EACH_SIGN = "clustering path_length swi swi_sd"


def measure_network(n_nodes: int, edges: Edges, settings: Settings) -> tuple[dict[str, Any], list[str]]:
    """The metrics that docs/measures.md defines, and notes that say why any is None."""
    signs = {"excitatory": edges.weight > 0, "inhibitory": edges.weight < 0}
    counts = {sign: int(np.count_nonzero(chosen)) for sign, chosen in signs.items()}
    whole, reason = _small_world(Graph.of(n_nodes, edges.source, edges.target), settings)
    metrics = {
        "n_excitatory": counts["excitatory"],
        "n_inhibitory": counts["inhibitory"],
        "ei_ratio": quotient(counts["excitatory"], counts["inhibitory"]),
        "excitatory_fraction": quotient(counts["excitatory"], len(edges)),
        "density": quotient(len(edges), n_nodes * (n_nodes - 1)),
    } | {name: whole.get(name) for name in _WHOLE.split()}
    undefined = defaultdict(list, {reason: ["whole"]})
    for sign, chosen in signs.items():
        part, why = whole, reason
        if counts[sign] < len(edges):
            part, why = _small_world(Graph.of(n_nodes, edges.source[chosen], edges.target[chosen]), settings)
        metrics |= {f"{name}_{sign}": part.get(name) for name in _OF_EACH_SIGN.split()}
        if counts[sign]:
            undefined[why].append(sign)

    if not len(edges):
        cause = "No edges were found" if n_nodes > 1 else "Fewer than two channels are active"
        return metrics, [f"{cause}, so the E/I ratio, clustering, path length and SWI are undefined."]
    notes = [why.format(" or ".join(parts)) for why, parts in undefined.items() if why]
    if not counts["inhibitory"]:
        notes.append("No inhibitory edges were found, so the E/I ratio and the inhibitory measures are undefined.")
    if not counts["excitatory"]:
        notes.append("No excitatory edges were found, so the excitatory measures are undefined.")
    return metrics, notes + _cautions(whole)


def quotient(dividend: float, divisor: float) -> float | None:
    return float(dividend / divisor) if divisor else None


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
    if not clustering_random:
        return values, "The {} network has no SWI: it is so sparse that its random references have no triangles."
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
    causes = []
    if whole["n_linked"] < _FEWEST_TRUSTED_NODES:
        causes.append(f"it rests on {whole['n_linked']} linked nodes, and is biased under {_FEWEST_TRUSTED_NODES}")
    if whole["connected_fraction"] < _LEAST_CONNECTED:
        causes.append(f"the network is in pieces, with paths between {whole['connected_fraction']:.1%} of its pairs")
    elif whole.get("swi_sd", 0) > 0.2 * whole["swi"] * whole["swi_samples"] ** 0.5:
        causes.append("its random references vary widely (raise --swi-samples)")
    return [f"Read the SWI with caution: {'; '.join(causes)}."] if causes else []
