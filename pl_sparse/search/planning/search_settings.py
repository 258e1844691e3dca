"""Settings that refine a rough model: all its tilts and all its coherences at once."""

import numpy as np

from ...certificate.estimators.design import device_axes
from ...core.bits import hamming
from ..mle.model import Model

_SEEKING = 2.5  # times the usual shots in the basis, when it is light strings that are lacking
_MOST_COHERENCE = 0.6  # of the shots; the tilts always need the rest
# The mean square errors of a tilt and of an entry, in units of Gill and Massar's limit.
_PURE_RATES, _MIXED_RATES = (1.25, 0.95), (1.3, 0.9)
_MOST_SEEN = 0.75, 0.6  # of the shots on coherences at best, in a free basis and in a fixed one
_TYPICAL_STRINGS = 50  # the heaviest, whose distances stand for those of all
_FEWEST_SETTINGS, _MOST_SETTINGS = 13, (45, 90)  # pure and mixed; more hardly lower the error
_MOST_PAIRS = 5000  # to choose a few dozen settings from


def coherence_share(model: Model) -> float:
    """The part of the shots for coherences. The rest is for tilts, which may need other settings:
    with every qubit on the equator, a GHZ state shows its phase and none of its tilts."""
    k, n = model.support.shape
    if model.has_fixed_basis:
        return 1.0
    phases = np.sqrt(max(k - 1, 0.5) * min(model.rank, 3) ** 2 / 2)
    return float(min(phases / (phases + np.sqrt(n)), _MOST_COHERENCE))


def error_rates(model: Model) -> tuple[float, float]:
    """What a fit to these settings leaks, and the mean square error of one of its entries or
    amplitudes, both times the shots. The factors are rules of thumb, from simulated runs."""
    (k, n), share = model.support.shape, coherence_share(model)
    attenuation = np.prod(1 + model.flips.sum(1)) ** 0.5
    tilts = 0 if model.has_fixed_basis else n * attenuation
    if model.rank > 1:
        share, (leak, entry) = min(share, _MOST_COHERENCE), _MIXED_RATES
        return leak * tilts / (1 - share), entry * attenuation**2 / share
    # Settings for tilts also show the coherence of strings that their Z qubits do not tell apart.
    heavy = np.argsort(-model.populations)[:_TYPICAL_STRINGS]
    odds = np.triu(np.outer(model.populations[heavy], model.populations[heavy]), 1)
    undistinguished = (1 - _most_distinguishing(n) / n) ** hamming(
        model.support[heavy], model.support[heavy]
    )
    seen = share + (1 - share) * np.sum(odds * undistinguished) / max(odds.sum(), 1e-300) * (k > 2)
    (leak, entry), seen = _PURE_RATES, min(seen, _MOST_SEEN[model.has_fixed_basis])
    if k <= 2 and not model.has_fixed_basis:  # then the settings for coherences show no tilt
        leak *= 0.92 / (1 - share)
    # The norm and the global phase are known, which helps most when the strings are few.
    return leak * tilts, entry * (1 - 1.3 / max(k, 2)) * attenuation**2 / seen


def _most_distinguishing(n: int) -> int:
    return min(n - 1, max(n // 4, 1), 8)


def settings_wanted(model: Model, is_first: bool) -> int:
    """Before the first fit the rank is unknown. Few qubits have few outcomes to each setting."""
    k, n = model.support.shape
    if is_first and n <= 6:
        return int(np.clip(3 + 2 * k, _FEWEST_SETTINGS, _MOST_SETTINGS[1]))
    if is_first or model.rank == 1:
        return int(np.clip(11 + k, _FEWEST_SETTINGS, _MOST_SETTINGS[0]))
    return int(np.clip(8 + 3 * k * min(model.rank, 3), _FEWEST_SETTINGS, _MOST_SETTINGS[1]))


def search_settings(
    model: Model, count: int, rng: np.random.Generator, seeks_strings: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """At most `count` settings and their shares of the shots. The first is the model's basis.

    The others measure a few qubits in Z and the rest on the equator, where a tilt shows at first
    order. The Z qubits either tell which string it is, or single out one pair of strings.
    """
    k, n = model.support.shape
    pairs = max(count - 1, 0) // 2
    share = coherence_share(model)
    distinguishing = round(pairs * (0.4 if k > 2 else 0.65)) * (not model.has_fixed_basis)
    # In a mixture the strings do not interfere, so a tilt shows only once the string is known.
    most = _most_distinguishing(n) if model.rank == 1 else n - 1
    in_z = [_distinguishing_qubits(model.support, most, rng) for _ in range(distinguishing)]
    # With no Z qubit, a setting shows the amplitude of any string that is yet to be found.
    open_pairs = (pairs - distinguishing) // 3 if k > 2 else 0
    in_z += [np.zeros(n, bool)] * open_pairs + _pair_selectors(
        model, pairs - len(in_z) - open_pairs, rng
    )
    angles = rng.uniform(0, 2 * np.pi, (pairs, 1, n)) + np.array([[0], [np.pi / 2]])
    angles[:, 1] += np.pi * rng.integers(2, size=(pairs, n))
    local = np.stack([np.cos(angles), np.sin(angles), 0 * angles], axis=-1)
    if model.has_fixed_basis:
        # Only the basis's own X and Y, which are Pauli axes if it is a Pauli basis.
        local = np.eye(3)[rng.integers(2, size=(pairs, 2, n))]
    local = np.where(np.reshape(in_z, (pairs, 1, n, 1)), [0, 0, 1], local).reshape(-1, n, 3)
    sizes = 2 * np.array([distinguishing, pairs - distinguishing])
    shares = np.repeat([1 - share, share] / np.maximum(sizes, 1), sizes)
    # Shuffled, so that a round that the budget cuts short still has some of each kind.
    order = rng.permutation(len(local))
    local = np.concatenate([np.tile([0, 0, 1.0], (1, n, 1)), local[order]])
    shares = np.append((0.03 + 0.45 * share) * (_SEEKING if seeks_strings else 1), shares[order])
    return device_axes(model.unitaries, local), shares / shares.sum()


def _distinguishing_qubits(support: np.ndarray, most: int, rng: np.random.Generator) -> np.ndarray:
    """A few random qubits whose bits tell the strings apart."""
    chosen, labels = np.zeros(support.shape[1], bool), np.zeros(len(support), int)
    for qubit in rng.permutation(np.flatnonzero((support != support[0]).any(0))):
        if chosen.sum() >= most or labels.max() == len(support) - 1:
            break
        finer = np.unique(2 * labels + support[:, qubit], return_inverse=True)[1]
        chosen[qubit], labels = finer.max() > labels.max(), finer
    return chosen


def _pair_selectors(model: Model, count: int, rng: np.random.Generator) -> list[np.ndarray]:
    """For pairs with different flip sets in turn: Z qubits that part them from their twins."""
    support = model.support.astype(bool)
    k, n = support.shape
    x, y = np.triu_indices(k, 1)
    if len(x) > _MOST_PAIRS:
        x, y = rng.choice(k, (2, _MOST_PAIRS), p=model.populations / model.populations.sum())
        x, y = x[x != y], y[x != y]
    if k == 1:
        return [np.zeros(n, bool)] * count
    sizes = np.sqrt(model.populations[x] * model.populations[y]) + 1e-9
    waits = rng.exponential(size=len(x)) / sizes
    selectors = []
    for _ in range(count):
        pair = np.argmin(waits)
        flips = support[x[pair]] ^ support[y[pair]]
        offsets = support ^ support[x[pair]]
        on_flips = offsets[:, flips]
        twins = offsets[~on_flips.any(1) | on_flips.all(1)] & ~flips
        chosen = np.zeros(n, bool)
        while len(twins := twins[twins.any(1) & ~twins[:, chosen].any(1)]):
            chosen[np.argmax(twins.sum(0) + rng.random(n))] = True
        selectors.append(chosen)
        served = ((support[x] ^ support[y]) == flips).all(1)
        waits[served] = waits[served].max() + rng.exponential() / sizes[served].sum()
    return selectors
