"""Several probes a step, as a larger model.

A set of experiments is one experiment of that model. Its outcome is the tuple of theirs, and its
likelihood the product. So nothing else needs to know of sets.
"""

import math
from collections.abc import Sequence
from functools import reduce
from itertools import combinations, product
from typing import Self

import numpy as np

from aht_gym._utils import limits
from aht_gym._utils.errors import InputError
from aht_gym.core.models.model import Model


class ProbeSets(Model):
    """The sets of `fewest` to `probes` different experiments of the model `single`.

    Attributes:
        sets: Each one's experiments, by their indices in `single`.
        probe_costs, step_cost: What a set's cost is made of, where readings have costs.
    """

    def __init__(
        self,
        single: Model,
        fewest: int,
        probes: int,
        probe_costs: Sequence[float] = (),
        step_cost: float = 0.0,
    ) -> None:
        _check(single, fewest, probes)
        every = range(single.shape[1])
        sets = tuple(x for size in range(fewest, probes + 1) for x in combinations(every, size))
        possible = [tuple(np.flatnonzero(row).tolist()) for row in single.possible]
        places: dict[tuple[int, ...], int] = {}
        for pattern in dict.fromkeys(tuple(possible[u] for u in own) for own in sets):
            for outcomes in product(*pattern):
                places.setdefault(outcomes, len(places))
            _check_size(single, probes, len(sets), len(places))
        self.single = single
        self.probes = probes
        self.sets = sets
        self.probe_costs = tuple(probe_costs)
        self.step_cost = step_cost
        self._places = places
        super().__init__(
            self.table_from(single.likelihoods),
            single.prior,
            hypotheses=single.hypotheses,
            experiments=[" + ".join(single.experiments[u] for u in own) for own in sets],
            outcomes=[", ".join(single.outcomes[y] for y in outcomes) for outcomes in places],
            classes=single.classes,
        )

    def merged(self) -> Self:
        return super().merged()._with(single=self.single.replace(classes=self.classes).merged())

    @property
    def costs(self) -> list[float]:
        """Of each set."""
        return [self.step_cost + sum(self.probe_costs[u] for u in own) for own in self.sets]

    def outcome_of(self, outcomes: Sequence[int]) -> int:
        """The index of a set's outcome, from those of its probes."""
        return self._places[tuple(outcomes)]

    def table_from(self, likelihoods: np.ndarray) -> np.ndarray:
        """[M, sets, outcomes], from any table [M, U, Y] over the outcomes that `single` allows."""
        possible = [np.flatnonzero(row).tolist() for row in self.single.possible]
        table = np.zeros((len(likelihoods), len(self.sets), len(self._places)))
        for k, own in enumerate(self.sets):
            rows = (likelihoods[:, u, possible[u]] for u in own)
            joint = reduce(lambda a, b: (a[:, :, None] * b[:, None]).reshape(len(a), -1), rows)
            table[:, k, [self._places[x] for x in product(*(possible[u] for u in own))]] = joint
        return table


def refuse_probe_sets(model: Model, what: str) -> None:
    if isinstance(model, ProbeSets):
        raise InputError(f"{what} cannot go with several probes a step. Pass --probes 1.")


def _check(single: Model, fewest: int, probes: int) -> None:
    if probes > single.shape[1]:
        raise InputError(
            f"A step cannot have {probes} different probes, as the model has {single.shape[1]}."
        )
    if single.max_uses:
        raise InputError(
            "Several probes a step cannot go with limits on uses, such as a key or a table of "
            "subjects has: a set could not tell which of its probes were used up."
        )
    if single.fitted:
        raise InputError(
            "Several probes a step need a known table, with no table_uncertainty. For a fitted "
            "one, pass --trust-table."
        )
    sets = sum(math.comb(single.shape[1], size) for size in range(fewest, probes + 1))
    widest = math.prod(sorted(single.possible.sum(axis=1).tolist())[-probes:])
    _check_size(single, probes, sets, widest)


def _check_size(single: Model, probes: int, sets: int, outcomes: int) -> None:
    try:
        limits.check_model_size(single.shape[0], sets, outcomes)
    except InputError as error:
        raise InputError(
            f"With {probes} probes a step, each set is an experiment, and each combination of "
            f"their outcomes an outcome. {error} Take fewer probes."
        ) from None
