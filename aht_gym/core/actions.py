"""The actions, which of them are legal, and what a masked one does.

The U experiments come first. If the agent decides, a declaration of each of the K classes
follows, and then ℵ. A masked action does what some legal action would, so it never gains anything:

- at a fixed horizon it does the first legal experiment, and at the horizon itself it declares ℵ;
- in the sequential problem it ends the episode with the best declaration.
"""

import math
from typing import NamedTuple

import numpy as np

from aht_gym.core.beliefs import class_log_belief, leading, posterior, quick_posterior
from aht_gym.core.problems.base import INCONCLUSIVE, BaseProblem
from aht_gym.core.problems.sequential import SequentialProblem
from aht_gym.core.state import State
from aht_gym.core.transitions import Transitions, transitions_of


def action_count(problem: BaseProblem, decides: bool) -> int:
    declarations = len(problem.model.labels) + 1 if decides else 0
    return problem.model.shape[1] + declarations


def legal_actions(
    problem: BaseProblem, state: State, decides: bool, transitions: Transitions | None = None
) -> np.ndarray:
    """[n, actions]: True where the action is legal. `transitions` saves looking them up."""
    experiments = problem.model.shape[1]
    ended = state.steps >= problem.horizon
    legal = np.zeros((len(ended), action_count(problem, decides)), dtype=bool)
    left = (transitions or transitions_of(problem)).legal(state)
    legal[:, :experiments] = True if left is None else left
    if decides:
        legal[ended, :experiments] = False
        declarations = [*(experiments + i for i in problem.declarable), -1]
        legal[:, declarations] = (ended | problem.stops)[:, None]
    else:  # the episode is over, but a library that samples from the mask still needs an action
        legal[~legal.any(axis=1)] = True
    return legal


def unmasked(
    problem: BaseProblem, state: State, actions: np.ndarray, transitions: Transitions | None = None
) -> np.ndarray:
    """[n]: what each action does. At a fixed horizon, that is for a step before the last."""
    transitions = transitions or transitions_of(problem)
    experiments = problem.model.shape[1]
    if isinstance(problem, SequentialProblem):
        masked = (state.steps >= problem.horizon) & (actions < experiments)
    else:
        masked = actions >= experiments
    if problem.restricted:
        masked |= ~transitions.allows(state, actions)
    which = masked.nonzero()[0]
    if not len(which):
        return actions
    actions = actions.copy()
    if isinstance(problem, SequentialProblem):
        actions[which] = best_declarations(problem, state.log_belief.take(which, axis=1)).actions
    else:
        firsts = transitions.next_legal(state, np.zeros(len(actions), np.int64))
        actions[which] = np.minimum(firsts[which], experiments - 1)
    return actions


def to_decisions(problem: BaseProblem, actions: np.ndarray) -> np.ndarray:
    """The class that each final action declares. Any other action is `INCONCLUSIVE`."""
    classes = actions - problem.model.shape[1]
    return np.where(np.isin(classes, problem.declarable), classes, INCONCLUSIVE)


def from_decisions(problem: BaseProblem, decisions: np.ndarray) -> np.ndarray:
    inconclusive = len(problem.model.labels)
    return problem.model.shape[1] + np.where(decisions == INCONCLUSIVE, inconclusive, decisions)


class Declarations(NamedTuple):
    """The Bayes decision in each of n episodes.

    Attributes:
        actions: They declare the class of least expected loss, or ℵ where that is cheaper.
        leaders: That class.
        levels: Its confidence. With uneven losses this is log((1 − x)/x), where x is its expected
            loss as a share of the greatest loss.
    """

    actions: np.ndarray
    leaders: np.ndarray
    levels: np.ndarray


def best_declarations(
    problem: SequentialProblem, log_belief: np.ndarray, quick: bool = False
) -> Declarations:
    """With uneven losses, `quick` ones may settle a tie otherwise: they serve for the levels."""
    classes = class_log_belief(problem.model, log_belief, quick or problem.even_losses)
    if problem.even_losses:
        leaders, levels = leading(classes)
    else:
        beliefs = quick_posterior(classes)[0] if quick else posterior(classes)
        shares = problem.losses[:, :-1].T @ beliefs / problem.loss_scale
        leaders = shares.argmin(axis=0)
        least = np.minimum(np.maximum(shares.min(axis=0), 1e-300), 1 - 1e-12)
        levels = np.log1p(-least) - np.log(least)
    decisions = leaders
    if problem.inconclusive:
        decisions = np.where(levels < least_worth_declaring(problem), len(classes), leaders)
    return Declarations(problem.model.shape[1] + decisions, leaders, levels)


def least_worth_declaring(problem: SequentialProblem) -> float:
    """The confidence under which ℵ is cheaper than any declaration."""
    price = problem.inconclusive
    penalty = problem.loss_scale
    return math.log(penalty / price - 1) if price and price < penalty else -math.inf
