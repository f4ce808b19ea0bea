import numpy as np
import pytest

from streamconn.inference.lasso._penalty import shared_input_cut


def cut_of(z):
    z = z[z > 4]
    return shared_input_cut(z, np.full(z.size, 4.0))


@pytest.mark.parametrize("seed", range(5))
def test_a_pile_above_the_penalty_is_cut_from_the_synapses(seed):
    random = np.random.default_rng(seed)
    pile, synapses = 4 + random.exponential(0.4, 100), random.normal(12, 2, 300)
    cut = cut_of(np.concatenate([pile, synapses]))
    assert np.mean(pile < cut) > 0.85 and np.mean(synapses > cut) > 0.98


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("median", [4, 7])
def test_lognormal_synapses_are_a_slope_and_keep_their_weak_half(median, seed):
    assert cut_of(np.random.default_rng(seed).lognormal(np.log(median), 0.9, 2000)) == 0
