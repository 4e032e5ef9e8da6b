"""Count held-out measurements in a model's own terms."""

from typing import Any

import numpy as np

from aht_gym.errors import InputError, listing, unknown
from aht_gym.files.cells import Cells, key_of
from aht_gym.files.measurements import Measurements, bin_of
from aht_gym.model import Model


def count_held_out(
    model: Model, source: Any, label: str, encoding: str | None = None
) -> np.ndarray:
    """[M, U, Y] counts. Every experiment must have a reading under every hypothesis."""
    measurements = Measurements(source, label, encoding)
    place = measurements.table.place
    truths = [_match(place, "label", name, model.hypotheses) for name in measurements.labels]
    experiments = {key_of(name): u for u, name in enumerate(model.experiments)}
    counts, found = np.zeros(model.shape), set()
    for readings in measurements:
        if (u := experiments.get(key_of(readings.experiment))) is not None:
            outcomes = _outcomes(model, u, readings.cells)
            counts[truths, u] += readings.tally(outcomes, (len(truths), model.shape[2]))
            found.add(u)
    if absent := [name for u, name in enumerate(model.experiments) if u not in found]:
        raise InputError(f"{place} has no readings of the model's experiments {listing(absent)}.")
    if len(gaps := np.argwhere(counts.sum(axis=2) == 0)):
        i, u = gaps[0]
        raise InputError(
            f"{place} has no reading of {model.experiments[u]!r} under {model.hypotheses[i]!r}, "
            "so there is nothing to replay there."
        )
    return counts


def _outcomes(model: Model, experiment: int, cells: Cells) -> np.ndarray:
    possible = np.flatnonzero(model.likelihoods[0, experiment])
    edges = model.bins.get(model.experiments[experiment])
    if edges is not None and cells.share_of_numbers() != 0:
        codes = bin_of(edges, cells.numbers())
    else:
        names, codes = cells.names()
        known = model.possible_outcomes(experiment)
        firsts = [int((codes == k).argmax()) for k in range(min(len(names), len(known) + 1))]
        places = [
            _match(cells.at(k), "outcome", name, known)
            for k, name in zip(firsts, names, strict=False)
        ]
        codes = np.append(places, -1).astype(np.int64)[codes]
    return np.append(possible, -1)[codes]


def _match(place: str, kind: str, name: str, known: Any) -> int:
    """By name only: in data, a 1 that is no name must not pass for an index."""
    if name in known:
        return known.index(name)
    keys = [key_of(one) for one in known]
    if keys.count(key_of(name)) != 1:
        raise InputError(f"{place}: {unknown(kind, name, known)}")
    return keys.index(key_of(name))
