"""Counts or spikes in, edges out."""

from typing import TYPE_CHECKING

from streamconn.support import on_demand

if TYPE_CHECKING:
    from streamconn.inference._edges import Edges, Fit
    from streamconn.inference._glm import fit_glm
    from streamconn.inference._mclrl import Model, fit_mclrl
    from streamconn.inference._surrogates import without_synapses
    from streamconn.inference.coactivity import N_STRETCHES, Coactivity, fit_coactivity
    from streamconn.inference.graph import estimate, fit_graph
    from streamconn.inference.lasso import fit_lasso
else:
    __getattr__ = on_demand(__name__)

__all__ = [
    "N_STRETCHES",
    "Coactivity",
    "Edges",
    "Fit",
    "Model",
    "estimate",
    "fit_coactivity",
    "fit_glm",
    "fit_graph",
    "fit_lasso",
    "fit_mclrl",
    "without_synapses",
]
