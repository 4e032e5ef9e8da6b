"""The protocol of `fit --subjects --leaves`: as a model file keeps it, and as a policy."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from aht_gym._utils.errors import InputError
from aht_gym.core.models.model import Model
from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.state import NOTHING
from aht_gym.flowcharts.tree_policy import TreePolicy
from aht_gym.flowcharts.trees import MOST_LEAVES, Tree


def to_record(tree: Tree, model: Model) -> dict[str, Any]:
    """With names in place of indices. Among a branch's outcomes, null is a missing reading."""
    if tree.test is None:
        decision = model.labels[tree.decision] if tree.decision >= 0 else None
        return {"decision": decision, "masses": tree.masses.tolist()}
    branches = [
        {"outcomes": [model.outcomes[y] if y >= 0 else None for y in child.outcomes]}
        | to_record(child, model)
        for child in tree.children
    ]
    return {"test": model.experiments[tree.test], "branches": branches}


def from_record(record: Mapping[str, Any], model: Model, depth: int = 0) -> Tree:
    outcomes = tuple(
        NOTHING if x is None else model.outcomes.index(x) for x in record.get("outcomes", ())
    )
    if "test" not in record:
        decision = -1 if record["decision"] is None else model.labels.index(record["decision"])
        masses = np.array(record["masses"], float).reshape(len(model.labels))
        return Tree(masses, decision, outcomes=outcomes)
    if depth > MOST_LEAVES:
        raise ValueError("it is too deep")
    children = [from_record(branch, model, depth + 1) for branch in record["branches"]]
    masses = np.sum([child.masses for child in children], axis=0)
    test = model.experiments.index(record["test"])
    return Tree(masses, int(masses.argmax()), test, children=children, outcomes=outcomes)


def protocol_policy(problem: BaseProblem, record: Mapping[str, Any]) -> TreePolicy:
    try:
        return TreePolicy(problem, from_record(record, problem.model))
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(f"The model's protocol is damaged: {error}. Fit it again.") from None
