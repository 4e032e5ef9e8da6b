"""The table of kinds. A problem names its own by `kind`, and its module loads on first use."""

from importlib import import_module

from aht_gym.core.problems.base import BaseProblem
from aht_gym.scorecards.base import Kind

KINDS = {
    "fixed-horizon": "aht_gym.scorecards.fixed_horizon.kind",
    "sequential": "aht_gym.scorecards.sequential.kind",
}
"""Each of these modules has a `KIND`."""


def kind_named(name: str) -> Kind:
    return import_module(KINDS[name]).KIND


def kind_of(problem: BaseProblem) -> Kind:
    return kind_named(problem.kind)


def kind_with_baseline(name: str) -> Kind | None:
    return next((kind for kind in map(kind_named, KINDS) if name in kind.baselines), None)
