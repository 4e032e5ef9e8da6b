"""`pretrained`: the winner of a race between shipped controllers and the greedy baselines.

The race is on episodes that no report uses. Each round plays the survivors on the same episodes,
and drops those that are clearly behind. A small sample may resolve little of a rare error, so until
the last round a candidate is ranked by the best that its interval allows.
"""

import hashlib
import json
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple, NotRequired, TypedDict, cast

import numpy as np

from aht_agents.agent import Agent
from aht_agents.policies.controller import Controller, blank_arrays
from aht_agents.validation import episode_microseconds
from aht_gym._utils.errors import InputError
from aht_gym._utils.progress import metered
from aht_gym.bounds.common.exact_optimum import needs_enumeration
from aht_gym.core.beliefs import prior_confidence
from aht_gym.core.policy import Policy
from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.problems.fixed_horizon import Problem
from aht_gym.core.problems.sequential import SequentialProblem
from aht_gym.core.streams import Purpose
from aht_gym.scorecards.base import Score
from aht_gym.scorecards.table import kind_of
from aht_gym.simulation.request import Request
from aht_gym.simulation.results.error_results import Result
from aht_gym.strategies.paper import Adaptive
from aht_gym.strategies.stopping_rules import Stopping

NAME = "pretrained"
FORMAT = 1
WEIGHTS = Path(__file__).with_name("pretrained.json")
SHARED = ("controller", "traits")
"""The controller's arrays that do not depend on the model."""

_TILTS = (0.1, 0.3, 0.5, 0.8)  # of DAS, beside the paper's own
_ROUNDS = ((4, 5), (12, 2), (48, 2))  # each later one's share of episodes, and its most candidates
_FEWEST_LATER = 256  # episodes for each class, which importance sampling needs
_MICROSECONDS = 60_000  # for each candidate in the first round
_FEWEST = 32  # episodes for each class
_MOST_COSTLY = 3  # candidates that go on from a first round of so few
_MOST = 2_048  # over all classes
_MARGIN = 1e-3  # dB or risk: a candidate that is no further ahead only ties


class Choice(TypedDict):
    """All that it takes to play a candidate again, as plain values.

    Attributes:
        winner: A baseline's name, or "weights" and that of a set.
        tilt, arrays: Of DAS, or of a controller.
        stop: In the sequential problem, the confidence at which to stop.
    """

    winner: str
    tilt: NotRequired[float]
    arrays: NotRequired[dict[str, object]]
    stop: NotRequired[float]


class _Candidate(NamedTuple):
    """With its result in the latest round."""

    choice: Choice
    result: Score


class Pretrained(Agent):
    """`details` says which candidate won."""

    def __init__(
        self,
        problem: BaseProblem,
        choice: Choice,
        seed: int | None = None,
        decision: str | None = None,
    ) -> None:
        policy = policy_of(problem, choice)
        details = policy.details | {"winner": choice["winner"]}
        super().__init__(NAME, policy, seed, decision, details)
        self.choice = choice


def policy_of(problem: BaseProblem, choice: Choice) -> Policy:
    kind = kind_of(problem)
    if "arrays" in choice:
        arrays = {name: np.array(x, float) for name, x in choice["arrays"].items()}
        policy: Policy = Controller(problem, blank_arrays(problem) | arrays)
    elif "tilt" in choice:
        policy = Adaptive(problem, choice["tilt"])
    else:
        policy = kind.untuned(choice["winner"], problem)
    return kind.completed(problem, policy, stop=choice["stop"]) if "stop" in choice else policy


def weights_digest() -> str:
    return hashlib.sha256(WEIGHTS.read_bytes()).hexdigest()[:12]


def weights_serve(problem: BaseProblem) -> bool:
    return isinstance(problem, Problem) and not needs_enumeration(problem)


@lru_cache(maxsize=64)
def race(problem: BaseProblem, seed: int = 0, weights_only: bool = False) -> Choice:
    """With `weights_only`, the baselines serve only to give the controllers their first `bar`."""
    kind = kind_of(problem)
    classes = len(problem.declarable)
    each = max(int(min(_MICROSECONDS / episode_microseconds(problem), _MOST)) // classes, _FEWEST)

    def play(stage: str, choices: list[Choice], episodes: int) -> list[_Candidate]:
        request = Request("sampled", episodes, seed, purpose=Purpose.TUNING)
        return [
            _Candidate(choice, kind.score(problem, policy_of(problem, choice), request))
            for choice in metered(f"racing {stage}", choices)
        ]

    field = play("the baselines", _baselines(problem, seed, 4 * each * classes, weights_only), each)
    if weights_serve(problem):
        best = min(field, key=_at_best).result
        own = play("the weights", [_aimed(problem, x, best) for x in _controllers(problem)], each)
        own = [_Candidate(_aimed(problem, choice, result), result) for choice, result in own]
        field = own if weights_only else field + own
    played = each
    for share, most in _ROUNDS:
        too_few = played == _FEWEST and isinstance(problem, Problem) and problem.symmetric
        field = _by_threshold(field)[:_MOST_COSTLY] if too_few else _survivors(field)[:most]
        is_last = (share, most) == _ROUNDS[-1]  # it is played only to resolve an error
        is_settled = len(field) == 1 or (is_last and all(map(_is_resolved, field)))
        episodes = max(share * each, _FEWEST_LATER)
        if is_settled or episodes < 2 * played:
            break
        field = play("on", [x.choice for x in field], episodes)
        played = episodes
    winner = min(field, key=lambda x: x.result.rank).choice
    # A risk is flat near its best stop. But a bound on the error needs a margin, which more
    # episodes narrow.
    if isinstance(problem, SequentialProblem) and problem.max_error:
        return _with_stop(problem, {"winner": winner["winner"]}, seed, None)
    return winner


def _baselines(problem: BaseProblem, seed: int, episodes: int, one: bool) -> list[Choice]:
    kind = kind_of(problem)
    names = ["info-gain"] if one else [*kind.greedy_baselines, "ors", "das"]
    if needs_enumeration(problem):
        names += ["info-gain-hypothesis", "ec2"]
    field: list[Choice] = []
    for name in dict.fromkeys(names):
        with suppress(InputError):  # it does not serve this model
            kind.untuned(name, problem)
            field.append({"winner": name})
    if problem.stops:
        return [_with_stop(problem, choice, seed, episodes) for choice in field]
    tilts = () if one else _TILTS
    return field + [{"winner": f"das at s = {tilt}", "tilt": tilt} for tilt in tilts]


def _with_stop(problem: BaseProblem, choice: Choice, seed: int, episodes: int | None) -> Choice:
    selector = policy_of(problem, choice)
    policy = kind_of(problem).completed(problem, selector, seed + 1, episodes=episodes)
    assert isinstance(policy, Stopping)
    return choice | {"stop": float(policy.cutoff)}


def _controllers(problem: BaseProblem) -> list[Choice]:
    return [
        {"winner": f"weights {name!r}", "arrays": {key: weights[key] for key in SHARED}}
        for name, weights in json.loads(WEIGHTS.read_text("utf-8"))["sets"].items()
        if weights["symmetric"] == problem.symmetric
    ]


def _aimed(problem: BaseProblem, choice: Choice, result: Score) -> Choice:
    """With the `bar`, the confidence that it expects to need, taken from this result."""
    assert isinstance(result, Result)
    starts = prior_confidence(problem)[list(problem.declarable)]
    bar = np.median(np.atleast_1d(result.threshold) + starts)
    return choice | {"arrays": choice["arrays"] | {"bar": float(np.clip(bar, -1e4, 1e4))}}


def _is_resolved(candidate: _Candidate) -> bool:
    return not isinstance(candidate.result, Result) or candidate.result.resolved


def _at_best(candidate: _Candidate) -> tuple[float, float]:
    """Its rank. An error that is not resolved stands at the low end of its interval."""
    result = candidate.result
    return result.rank if _is_resolved(candidate) else (result.rank[0], result.error_db_interval[0])


def _by_threshold(field: list[_Candidate]) -> list[_Candidate]:
    """The highest median threshold first. It is steady even where no error can be estimated.

    Where thresholds tie, as at the least that is allowed, the error decides.
    """
    return sorted(field, key=lambda x: (-np.median(cast(Result, x.result).threshold), _at_best(x)))


def _survivors(field: list[_Candidate]) -> list[_Candidate]:
    """The best first. One that only repeats a better one, or is clearly behind any, is dropped."""
    kept: list[_Candidate] = []
    for candidate in sorted(field, key=_at_best):
        if not any(_outdoes(better, candidate) for better in kept):
            kept.append(candidate)
    return kept


def _outdoes(better: _Candidate, other: _Candidate) -> bool:
    has_a_figure = better.result.feasible and _is_resolved(better)
    if better.result.feasible != other.result.feasible:
        return has_a_figure
    if abs(_at_best(other)[1] - _at_best(better)[1]) < _MARGIN:
        return True
    comparable = has_a_figure and _is_resolved(other)
    return comparable and other.result.minus(better.result).interval[0] > 0
