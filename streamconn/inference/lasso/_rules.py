"""Every constant that shapes the connectome, with its reason. docs/connectome.md says what each rule earns.

Times are in milliseconds, and stretch with bins wider than 1 ms. A width is a deviation, and a strength a z.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Rules:
    # What a correlogram may show.
    synapse_widths_ms: tuple[float, ...] = (0.25, 0.6, 1.1, 1.6, 2.2, 2.9, 4.0)  # From fast to slow cells.
    bell_widths_ms: tuple[float, ...] = (1.3, 2.0, 2.8)  # Those rise suddenly. Where delays vary, a peak is symmetric.
    rise_ms: float = 0.4  # The thinnest synapse starts this long before its peak, the shortest delay.
    timed_lags: int = 6  # Thin peaks are early, so only these lags are also timed within their bins.
    central_widths_ms: tuple[float, ...] = (0.4, 0.8, 1.5, 3.0)  # Synchrony peaks at lag 0,
    hump_width_ms: float = 4.5  # and channels that join bursts in a fixed order give humps at any lag.
    hidden_width_ms: float = 3.0  # A hidden neuron's bump is two synapses wide.
    tall_z: float = 8.0  # A taller bump is no part of the outline, and also shows beside its source's next spikes.

    # What it may have beneath that.
    pilot_ms: float = 5.0  # Smoothing of the level against which counting noise is judged: wider than any synapse.
    least_count: float = 0.03  # Added to that level, since a stretch without counts says only that they are rare.
    # Beside the well's outline, a pair may have waves of this length and variance. Tall short ones would hide peaks.
    waves: tuple[tuple[float, float], ...] = ((12, 0.3), (12, 10), (6, 0.3), (6, 10), (3, 0.3))
    shortest_period_ms: float = 5.0  # Anything faster that many pairs share is their synapses, and no outline.
    outline_margin: float = 2.0  # An outline's components must exceed those of pure noise by this factor.

    # What is expected before the well has shown its own habits, and how many made-up pairs stand for that.
    lateness: float = 1.5  # Real delays are short: their density falls as this power of the delay.
    usual_strength: tuple[float, float] = (5.0, 0.8)  # A log-normal's median and deviation.
    shape_pairs: float = 6.0
    strength_pairs: float = 1.0
    shape_blur: float = 0.15  # A bump speaks for delays and widths within this share of its own, not just for itself.
    first_share: float = 0.02  # Of the pairs, for each kind of bump, so that faint synapses can teach their shape.

    # Acting through two synapses, a hidden neuron's bump is far smaller than a synapse's.
    hidden_strength: tuple[float, float] = (0.4, 0.25)  # At most this share of their median; a log-normal's deviation.

    # Which bumps become edges.
    least_own: float = 0.5  # A bump that the target's other sources explain for the most part is theirs.
    mutual_pairs: float = 10.0  # Made-up pairs that say a synapse makes one back no likelier, until the well shows it.


RULES = Rules()
