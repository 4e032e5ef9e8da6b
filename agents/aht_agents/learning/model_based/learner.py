"""Rounds of real episodes: at random, and then by the rule that the table so far suggests."""

import math
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np
from numpy.random import Generator
from threadpoolctl import threadpool_limits

from aht_agents import pretrained
from aht_agents.learning.checkpointing import Checkpointer, Watcher
from aht_agents.learning.learner import Learner, Settings
from aht_agents.learning.model_based import deciding
from aht_agents.learning.model_based.estimating import Episodes, estimate, normalised
from aht_agents.policies.table_policy import Arrays, TablePolicy, Task, rule_on
from aht_agents.stored.runs import Run
from aht_agents.validation import validation_episodes
from aht_gym._utils.errors import InputError, whole_number
from aht_gym.bounds.fixed_horizon.planner import OPTIMAL_HYPOTHESES
from aht_gym.core.policy import Policy
from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.problems.fixed_horizon import Problem
from aht_gym.core.problems.sequential import SequentialProblem
from aht_gym.core.state import State
from aht_gym.core.streams import Purpose
from aht_gym.core.transitions import transitions_of
from aht_gym.simulation.request import Request
from aht_gym.simulation.rollout import PlainOutcomes, batch_size, rollout
from aht_gym.simulation.scores.error_score import score
from aht_gym.simulation.scores.stop_tuning import CERTAIN
from aht_gym.strategies.paper import Uniform

_STEPS = 2_000_000
_MOST_STEPS = 100_000_000  # every reading is kept in memory
_ROUNDS = 5  # equal parts of the budget, of which the first is played at random
_FEWEST_EPISODES = 30  # for each label
_RACED = 4_096  # episodes for each label
_RANDOM_READINGS = 50  # in an episode of random play that may stop

Play = Callable[[Arrays | None, int], Episodes]
"""Plays the policy of these arrays, or else at random, for at most so many steps."""


class ModelBased(Learner):
    def plan(self, problem: BaseProblem) -> tuple[int, Settings]:
        if problem.asks_certainty:
            raise InputError("Outcomes alone never give certainty. Allow a max_error above 0.")
        return _STEPS, {"env": {"observation": "counts"}}

    def learn(self, run: Run, folder: Path, watcher: Watcher | None) -> None:
        """A run that is extended learns anew, with its greater budget."""
        problem = run.problem
        task = Task.of(problem)
        length = min(problem.horizon, _RANDOM_READINGS) if problem.stops else problem.horizon
        fewest = _FEWEST_EPISODES * max(len(task.labels) * length, problem.horizon)
        whole_number("To place a threshold here, --steps", run.steps, fewest, _MOST_STEPS)
        random = np.random.default_rng([run.seed, Purpose.TRAINING])
        at_random = Uniform(task.kind(problem.model, **task.settings | {"horizon": length}))

        def play(arrays: Arrays | None, steps: int) -> Episodes:
            return _play(TablePolicy(problem, arrays) if arrays else at_random, steps, random)

        checkpointer = Checkpointer(run, folder, validation_episodes(problem))
        with threadpool_limits(1, user_api="blas"):
            policy = TablePolicy(problem, learn_from(task, play, run.steps, run.seed, random))
            checkpointer.keep(policy, checkpointer.score(policy), run.steps, {})
        if watcher:
            watcher(run, run.steps)


def learn_from(task: Task, play: Play, steps: int, seed: int, random: Generator) -> Arrays:
    """A `TablePolicy`'s arrays. Of the world it has only the episodes that `play` returns."""
    each = steps // _ROUNDS
    episodes = play(None, each)
    arrays = estimate(task, episodes, random)
    arrays |= _first_rule(task.posed(arrays), seed)
    resamples = not (task.kind.stops or task.mixed)  # and so needs no episodes held out
    for _ in range(_ROUNDS - 1 if resamples else 1):
        table = arrays["likelihoods"]
        if not task.mixed:  # explore by Thompson sampling: play a table within the noise
            drawn = random.gamma(episodes.totals(task).sum(axis=2, keepdims=True) * table + 0.5)
            table = normalised(drawn)
        episodes = _joined([episodes, play(arrays | {"likelihoods": table}, each)])
        arrays |= estimate(task, episodes, random)
    if not resamples:
        episodes = play(arrays, steps - 2 * each)
    learned = task.posed(arrays)
    if isinstance(learned, Problem):
        arrays = _best_rule(learned, arrays, steps, seed)
        arrays["thresholds"] = deciding.thresholds(task, learned, arrays, episodes, random)
    elif isinstance(learned, SequentialProblem) and not learned.budget:
        arrays["stop"] = np.array(deciding.stop(learned, float(arrays["stop"]), episodes))
    return arrays


def _first_rule(learned: BaseProblem, seed: int) -> Arrays:
    """With the best of `pretrained`'s weights, or a stop later than any that could be wanted."""
    if isinstance(learned, SequentialProblem):
        odds = learned.loss_scale / min(learned.positive_costs)
        if learned.max_error:
            odds = 10 / learned.max_error
        return {"stop": np.array(CERTAIN if learned.budget else math.log1p(odds))}
    arrays = {"thresholds": np.zeros(len(learned.declarable))}
    if pretrained.weights_serve(learned):
        weights = pretrained.race(learned, seed, weights_only=True)["arrays"]
        arrays |= {name: np.array(x, float) for name, x in weights.items()}
    return arrays


def _best_rule(learned: Problem, arrays: Arrays, steps: int, seed: int) -> Arrays:
    """Where a plan is in reach, the winner of a race at a miss rate that leaves a margin.

    A plan may give up on more episodes than its ε allows, so a stricter one runs too.
    """
    if learned.model.shape[0] > OPTIMAL_HYPOTHESES or not pretrained.weights_serve(learned):
        return arrays
    each = steps / learned.horizon * learned.model.prior[list(learned.declarable)].min()
    aim = deciding.stricter(learned.epsilon, 2 / each)
    posed = Problem(learned.model, learned.horizon, aim, learned.target)
    request = Request("sampled", _RACED, seed, purpose=Purpose.TUNING)
    table = {name: arrays[name] for name in ("likelihoods", "prior")}
    results = [(score(posed, rule_on(learned, arrays), request), arrays)]
    for share in (0.85, 1):
        planned = table | {"epsilon": np.array(share * aim)}
        with suppress(InputError):  # the horizon is too long to plan
            results.append((score(posed, rule_on(learned, planned), request), planned))
    return min(results, key=lambda x: x[0].plain_error_db if x[0].feasible else 0.0)[1]


def _joined(parts: list[Episodes]) -> Episodes:
    return Episodes(*map(np.concatenate, zip(*parts, strict=True)))


def _play(policy: Policy, steps: int, random: Generator) -> Episodes:
    """Real episodes, until one more might pass this many steps. To stop is a step too."""
    problem = policy.problem
    model = problem.model
    parts = []
    cells = []

    def watch(state: State, episodes: np.ndarray, spent: np.ndarray) -> None:
        cells.append(np.zeros(count, np.int32))
        cells[-1][episodes] = state.experiment * model.shape[2] + state.outcome

    while count := min(steps // (problem.horizon + problem.stops), batch_size(problem)):
        truths = random.choice(len(model.prior), count, p=model.prior)
        outcome_streams, action_streams = random.integers(2**64, size=(2, count), dtype=np.uint64)
        outcomes = PlainOutcomes(transitions_of(problem), truths, outcome_streams)
        cells.clear()
        lengths = rollout(problem, policy, outcomes, action_streams, watch=watch).steps
        taken = np.arange(len(cells) - 1) < lengths[:, None]
        parts.append(Episodes(model.class_of[truths], lengths, np.transpose(cells)[:, 1:][taken]))
        steps -= lengths.sum() + count * problem.stops
    return _joined(parts)
