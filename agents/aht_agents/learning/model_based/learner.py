"""Rounds of real episodes: at random, and then by the rule that the table so far suggests."""

import math
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import cast

import numpy as np
from numpy.random import Generator
from threadpoolctl import threadpool_limits

from aht_agents import pretrained
from aht_agents.learning.checkpointing import Checkpointer, Watcher
from aht_agents.learning.learner import Learner, Settings
from aht_agents.learning.model_based import deciding
from aht_agents.learning.model_based.estimating import Episodes, estimate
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
from aht_gym.simulation.rollout import PlainOutcomes, batch_size, rollout
from aht_gym.simulation.scores.stop_tuning import CERTAIN
from aht_gym.strategies.paper import Uniform

_STEPS = 2_000_000
_MOST_STEPS = 100_000_000  # every reading is kept in memory
_ROUNDS = 5  # equal parts of the budget, of which the first is played at random
_FEWEST_EPISODES = 30  # for each label
_RANDOM_READINGS = 50  # in an episode of random play that may stop

Play = Callable[[Arrays | np.ndarray, int], Episodes]
"""Plays the policy of these arrays, or at random in these shares [U], for at most so many steps."""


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
        short = task.kind(problem.model, **task.settings | {"horizon": length})

        def play(how: Arrays | np.ndarray, steps: int) -> Episodes:
            policy = TablePolicy(problem, how) if isinstance(how, dict) else Uniform(short, how)
            return _play(policy, steps, random)

        checkpointer = Checkpointer(run, folder, validation_episodes(problem))
        with threadpool_limits(1, user_api="blas"):
            policy = TablePolicy(problem, learn_from(task, play, run.steps, run.seed, random))
            checkpointer.keep(policy, checkpointer.score(policy), run.steps, {})
        if watcher:
            watcher(run, run.steps)


def learn_from(task: Task, play: Play, steps: int, seed: int, random: Generator) -> Arrays:
    """A `TablePolicy`'s arrays. Of the world it has only the episodes that `play` returns."""
    each = steps // _ROUNDS
    episodes = play(np.ones(task.shape[0]), each)
    table, likely = estimate(task, episodes, random)
    resamples = not (task.kind.stops or task.mixed)  # and so needs no episodes held out
    rounds = _ROUNDS if resamples else 2
    rules = [_first_rule(task.posed(table))]
    for done in range(1, rounds):
        if done == max(rounds - 2, 1):  # early, so that the rows which the best leans on get read
            rules = _better_rules(task.posed(table), steps, seed) or rules
        drawn = {} if task.mixed else {"likelihoods": likely[0]}  # explores, by Thompson sampling
        episodes = _joined([episodes, *_explored(task, play, table | rules[0] | drawn, each)])
        table, likely = estimate(task, episodes, random)
    learned = task.posed(table)
    if resamples:
        return table | _best_of(rules, cast(Problem, learned), likely, steps, seed)
    rule = rules[0]
    episodes = play(table | rule, steps - rounds * each)
    if isinstance(learned, Problem):
        tails = deciding.counted_tails(learned, episodes.counts(task), episodes.truths)
        rule["thresholds"], _ = deciding.thresholds(learned, tails)
    elif isinstance(learned, SequentialProblem) and not learned.budget:
        rule["stop"] = np.array(deciding.stop(learned, float(rule["stop"]), episodes))
    return table | rule


def _explored(task: Task, play: Play, arrays: Arrays, steps: int) -> list[Episodes]:
    """The error rests on the experiments that the rule picks when the target is true.

    Under another truth it soon picks others. So half of the steps repeat those, under every truth.
    """
    target = task.posed(arrays).target
    if target is None or task.mixed:
        return [play(arrays, steps)]
    own = play(arrays, steps // 2)
    uses = own.totals(task)[target].sum(axis=1) + 0.1  # so that no experiment has a share of 0
    return [own, play(uses, steps // 2)]


def _first_rule(learned: BaseProblem) -> Arrays:
    """`info-gain`, with any thresholds, or with a stop later than any that could be wanted."""
    if not isinstance(learned, SequentialProblem):
        return {"thresholds": np.zeros(len(learned.declarable))}
    odds = learned.loss_scale / min(learned.positive_costs)
    if learned.max_error:
        odds = 10 / learned.max_error
    return {"stop": np.array(CERTAIN if learned.budget else math.log1p(odds))}


def _better_rules(learned: BaseProblem, steps: int, seed: int) -> list[Arrays]:
    """Plans, where they are in reach, and then the best of `pretrained`'s weights.

    They aim at an ε that leaves about the margin which so many steps will need. A plan may give up
    on more episodes than its ε allows, so plans get stricter ones.
    """
    if not (isinstance(learned, Problem) and pretrained.weights_serve(learned)):
        return []
    model = learned.model
    each = steps / learned.horizon * model.class_prior[list(learned.declarable)].min()
    aim = deciding.stricter(learned.epsilon, 1 / each)
    stricter = Problem(model, learned.horizon, aim, learned.target)
    weights = pretrained.race(stricter, seed, weights_only=True)["arrays"]
    rules = [{name: np.array(x, float) for name, x in weights.items()}]
    if model.shape[0] <= OPTIMAL_HYPOTHESES:
        plans = [{"epsilon": np.array(share * aim)} for share in (0.85, 0.95)]
        with suppress(InputError):  # the horizon is too long to plan
            rule_on(learned, plans[0])
            rules = plans + rules
    return [_first_rule(learned) | rule for rule in rules]


def _best_of(
    rules: list[Arrays], learned: Problem, likely: np.ndarray, steps: int, seed: int
) -> Arrays:
    """The one that errs least at the thresholds which its margin allows, with those."""
    results = []
    for rule in rules:
        tails = deciding.resampled_tails(learned, rule_on(learned, rule), likely, steps, seed)
        try:
            thresholds, log_error = deciding.thresholds(learned, tails)
            results.append((log_error, rule | {"thresholds": thresholds}))
        except InputError:  # another rule may serve
            if rule is rules[-1] and not results:
                raise
    return min(results, key=lambda x: x[0])[1]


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
