"""What the text env says. Every name is shown in JSON's quotes."""

import json
from collections.abc import Sequence

import numpy as np

from aht_gym.core.beliefs import posterior
from aht_gym.core.models.structure import UNLIMITED
from aht_gym.core.problems.sequential import SequentialProblem
from aht_gym.core.state import State

INCONCLUSIVE = "inconclusive"
HOW_TO_REPLY = (
    "You may reason first. The last line of each reply must be TEST followed by a test's name, or "
    "DECLARE followed by your answer."
)


def quoted(name: str) -> str:
    return json.dumps(name, ensure_ascii=False)


def _listed(names: Sequence[str], values: Sequence[float] | np.ndarray) -> str:
    return ", ".join(f"{quoted(name)} {x:.6g}" for name, x in zip(names, values, strict=True))


def statement(problem: SequentialProblem, losses: np.ndarray) -> str:
    """The task. `losses` [K, K + 1] are those that the env charges."""
    model = problem.model
    lines = [
        "Exactly one of these hypotheses is true. Their prior probabilities are: "
        f"{_listed(model.hypotheses, model.prior)}."
    ]
    if model.classes:
        lines.append("You need only declare which class the true one is in:")
        lines += [
            f"- {quoted(name)} holds {', '.join(map(quoted, members))}"
            for name, members in model.classes.items()
        ]
    lines.append("You can do tests. Given the hypothesis, all their outcomes are independent.")
    for u, name in enumerate(model.experiments):
        most = model.use_limits[u]
        limit = {1: "once", UNLIMITED: "any number of times"}.get(most, f"{most} times")
        lines.append(f"Test {quoted(name)} costs {problem.costs[u]:.6g}, and can be done {limit}.")
        lines += [
            f"- The probability of {quoted(model.outcomes[y])} is, if the truth is: "
            f"{_listed(model.hypotheses, model.mean.likelihoods[:, u, y])}."
            for y in np.flatnonzero(model.possible[u])
        ]
    return "\n".join([*lines, *_objective(problem, losses)])


def _objective(problem: SequentialProblem, losses: np.ndarray) -> list[str]:
    if problem.budget:
        return [
            f"You may spend up to {problem.budget:.6g} on tests. Then declare. Make the "
            "probability of a wrong declaration as small as you can."
        ]
    labels = problem.model.labels
    lines = [f"A wrong declaration costs {losses[0, 1]:.6g}."]
    if not problem.even_losses:
        lines = [
            f"If the truth is {quoted(name)}, each declaration costs: {_listed(labels, row[:-1])}."
            for name, row in zip(labels, losses, strict=True)
        ]
    if problem.inconclusive:
        lines.append(f"Declaring {quoted(INCONCLUSIVE)} costs {problem.inconclusive:.6g}.")
    return [*lines, "Make the expected total cost, of tests and declaration, as small as you can."]


def what_is_left(
    problem: SequentialProblem, state: State, legal: np.ndarray, show_posterior: bool
) -> str:
    """`legal` [U] marks the tests that can be done now."""
    model = problem.model
    names = ", ".join(quoted(model.experiments[u]) for u in np.flatnonzero(legal))
    parts = [f"Tests that you can do: {names}." if names else "No test is left, so declare now."]
    if names and problem.horizon < model.total_uses:
        parts.append(f"You can do at most {problem.horizon - state.steps[0]} more.")
    if problem.budget and state.spent is not None:
        parts.append(f"Budget left: {max(problem.budget - state.spent[0], 0):.6g}.")
    if show_posterior:
        beliefs = posterior(state.log_belief)[:, 0]
        parts.append(f"The probabilities now: {_listed(model.hypotheses, beliefs)}.")
    return " ".join(parts)
