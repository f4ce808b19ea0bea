"""She et al. (2016): how sampling by a few electrodes distorts omega, and the Laguerre GLM."""

import numpy as np

from streamconn.recordings import Wiring
from streamconn_replay.simulate import Linked, make, near_electrodes, step
from streamconn_replay.validate._analysis import recorded, score_cells, true_topology, using
from streamconn_replay.validate._score import score
from streamconn_replay.validate._trial import Trial

_SAMPLED = (20, 30, 50, 100, 200)


def she(trial: Trial) -> None:
    """Omega of 1000 neurons sampled by six electrodes (She et al. 2016)

    Omega is 0 for a small world and 1 for a random network; its error is (whole - sample) / whole. The paper's
    equations were not available, so omega, its lattice, its correction and the GLM are reconstructed, and only
    the trend can be expected to agree. The paper ran its GLM on real cultures alone; here it meets bursts driven
    by hidden neurons, which it has no term for.
    """
    rng = np.random.default_rng(trial.seed)
    points = rng.random((1000, 3))
    linked = step(rng, points)
    trial.doing("omega")
    whole = _omega(linked)["value"]
    for n in _SAMPLED[2:4] if trial.quick else _SAMPLED:
        samples = (near_electrodes(rng, points, n) for _ in range(5 if trial.quick else 40))
        defined = [omega for seen in samples if (omega := _omega(linked[np.ix_(seen, seen)]))]
        value = float(np.mean([omega["value"] for omega in defined]))
        published = float(1.564 * np.exp(-0.080 * n) + 0.279 * np.exp(-0.006 * n))
        cells = {"defined": len(defined), "whole": whole, "sample": value, "corrected": value / (1 - published)}
        trial.row("Omega", {"neurons": n, **cells})
        trial.compare(f"error of omega from {n} neurons", 1 - value / whole, f"{published:.3f}")
    trial.plot("Omega", "neurons", ["whole", "sample", "corrected"], "omega")

    culture = make("she", seed=trial.seed, observed=10 if trial.quick else 20)
    analysis = recorded(culture, 60 if trial.quick else 600)
    for refit in ("glm", "lasso"):
        trial.doing(refit)
        result = using(analysis, refit=refit).connectome()
        found = score(result, culture.wiring)
        trial.row(f"Against {found.n_true} true links", {"refit": refit, **score_cells(found)})
        if tests := [p > 0.05 for p in result.method.get("ks_p", ()) if p is not None]:
            trial.compare("share of neurons whose GLM passes the KS test at 5 %", float(np.mean(tests)))


def _omega(linked: Linked) -> dict[str, float]:
    source, target = np.nonzero(linked)
    ones = np.ones(source.size)
    return true_topology(len(linked), Wiring(source, target, ones, ones))["omega"]
