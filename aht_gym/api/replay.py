"""Check a model's promise on held-out measurements."""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from aht_gym.checks import limits
from aht_gym.checks.errors import whole_number
from aht_gym.engine.beliefs import Rule
from aht_gym.engine.policy import Policy
from aht_gym.engine.streams import Purpose
from aht_gym.engine.transitions import make_transitions
from aht_gym.evaluation.calibration import own_thresholds
from aht_gym.evaluation.error_score import tail_distributions
from aht_gym.evaluation.estimator import count_interval, held_at
from aht_gym.evaluation.request import Request, check_episodes
from aht_gym.evaluation.results import error_weights
from aht_gym.evaluation.rollout import Progress
from aht_gym.evaluation.sources import Simulator, collect
from aht_gym.fitting.held_out import HeldOut, read_held_out
from aht_gym.interface.policy_adapter import as_policy
from aht_gym.problems.base import INCONCLUSIVE
from aht_gym.problems.fixed_horizon import Problem, fixed_only
from aht_gym.runtime.progress import metered

_RESAMPLES = 60
_LEEWAY = 1.1  # without it, one check in twenty of a perfect model would raise the alarm


@dataclass(frozen=True)
class Probability:
    """A probability and its 95% interval."""

    value: float
    interval: tuple[float, float]


@dataclass(frozen=True)
class Replay:
    """What the model claims of a policy and its threshold, and what was counted.

    The error is φ in P1 and γ in P2; ψ in P2 is that of the hypothesis that was counted lowest.
    The counted intervals cover the simulation's noise, and that of having only so many rows.

    Attributes:
        agrees: False if wrong declarations or misses are a tenth more frequent than claimed, even
            between the nearest ends of the two intervals.
        verdict: The same in a sentence.
        fewest_rows: The least number of held-out readings of any experiment and hypothesis.
        unseen: How many readings were of a category that the model lacks. They gave no evidence.
    """

    claimed_psi: Probability
    counted_psi: Probability
    claimed_error: Probability
    counted_error: Probability
    agrees: bool
    verdict: str
    episodes: int
    fewest_rows: int
    unseen: int = 0

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


def replay(
    problem: Problem,
    agent: Any,
    data: Any,
    label: str,
    episodes: int | None = None,
    seed: int = 0,
    *,
    encoding: str | None = None,
    progress: Progress | None = None,
) -> Replay:
    """Draw outcomes from the rows of `data` with the true label, while beliefs follow the model.

    The threshold is the one that a `LiveTest` of this agent would use. `episodes` are run under
    every hypothesis; the other arguments are as in `evaluate` and `fit`.
    """
    held = read_held_out(fixed_only(problem, "A replay").model, data, label, encoding)
    return replay_counts(problem, agent, held, episodes, seed, progress)


def replay_counts(
    problem: Problem,
    agent: Any,
    held: HeldOut,
    episodes: int | None,
    seed: int,
    progress: Progress | None = None,
) -> Replay:
    model, policy = problem.model, as_policy(problem, agent)
    episodes = check_episodes(problem, episodes)
    whole_number("Episodes × hypotheses", episodes * model.shape[0], 1, limits.EPISODES * 10)
    thresholds = own_thresholds(problem, policy)
    distributions = tail_distributions(problem, policy, Request(episodes=episodes, seed=seed))
    claims = [
        held_at(threshold, distribution)
        for threshold, distribution in zip(thresholds, distributions, strict=True)
    ]
    weights = np.exp(error_weights(problem))
    claimed, low, high = weights @ np.exp([[c.log_error, *c.log_interval] for c in claims])

    counter = _Counter(problem, policy, Rule(problem, np.array(thresholds)), seed)
    hits, wrong = counter.rates(held.probabilities, 0, episodes, progress)
    weakest, (psis, errors) = int(hits.argmin()), counter.resampled(held, episodes)
    figures = (
        Probability(claims[weakest].psi, claims[weakest].psi_interval),
        _widened(
            Probability(float(hits[weakest]), count_interval(hits[weakest] * episodes, episodes)),
            psis[:, :, weakest],
        ),
        Probability(float(claimed), (float(low), float(high))),
        _widened(_weighted_count(wrong, counter.shares, episodes), errors),
    )
    return Replay(
        *figures, *_judge(*figures), episodes, int(held.counts.sum(axis=2).min()), held.unseen
    )


class _Counter:
    """Counts the rule's decisions, where outcomes come from other probabilities than the
    model's.
    """

    def __init__(self, problem: Problem, policy: Policy, rule: Rule, seed: int) -> None:
        self._problem, self._policy, self._rule, self._seed = problem, policy, rule, seed
        prior = problem.model.class_prior
        shares = prior * (np.arange(len(prior)) != problem.target)
        self.shares = shares / shares.sum()  # of each truth, in the error

    def rates(
        self, likelihoods: np.ndarray, first: int, episodes: int, progress: Progress | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """ψ of each declarable hypothesis, and the rate of wrong declarations under each truth."""
        truths = np.arange(len(self.shares))
        transitions = make_transitions(self._problem, likelihoods)
        source = Simulator(self._problem, self._policy, (self._seed, Purpose.REPLAY), transitions)
        spans = dict.fromkeys(truths.tolist(), range(first, first + episodes))
        decisions = np.array(collect(source, spans, lambda x, _: self._rule.decide(x), progress))
        correct = decisions == truths[:, None]
        return correct.mean(axis=1)[list(self._problem.declarable)], (
            ~correct & (decisions != INCONCLUSIVE)
        ).mean(axis=1)

    def resampled(self, held: HeldOut, episodes: int) -> tuple[np.ndarray, np.ndarray]:
        """ψ [2, K, declarable] and the error [2, K], in K populations that the rows could be from.

        The first K are a Bayesian bootstrap. The second also allow outcomes that no row has.
        """
        random, size = (
            np.random.default_rng([self._seed, Purpose.REPLAY]),
            max(episodes // _RESAMPLES, 200),
        )
        weights, possible = (
            held.counts * held.independence[:, None, None],
            held.counts.sum(axis=0) > 0,
        )
        possible[:, : self._problem.model.shape[2]] |= self._problem.model.likelihoods[0] > 0
        found = []
        for k in metered("resampling the rows", range(2 * _RESAMPLES)):
            likelihoods = (
                random.gamma(weights + 0.5 * possible * (k >= _RESAMPLES)) + 1e-200 * weights
            )
            found.append(
                self.rates(
                    likelihoods / likelihoods.sum(axis=2, keepdims=True), episodes + k * size, size
                )
            )
        hits, wrong = (np.reshape(part, (2, _RESAMPLES, -1)) for part in zip(*found, strict=True))
        return hits, wrong @ self.shares


def _widened(probability: Probability, resampled: np.ndarray) -> Probability:
    low, high = np.quantile(resampled, (0.025, 0.975), axis=1, method="weibull")
    return Probability(
        probability.value,
        (float(min(*low, probability.interval[0])), float(max(*high, probability.interval[1]))),
    )


def _weighted_count(rates: np.ndarray, shares: np.ndarray, episodes: int) -> Probability:
    """Clopper–Pearson, as if every episode weighed as much as the heaviest, which widens it."""
    value, trials = float(shares @ rates), math.floor(episodes / shares.max() + 1e-6)
    return Probability(value, count_interval(value * trials, trials))


def _judge(
    claimed_psi: Probability,
    counted_psi: Probability,
    claimed_error: Probability,
    counted_error: Probability,
) -> tuple[bool, str]:
    faults = []
    if counted_error.interval[0] > _LEEWAY * claimed_error.interval[1]:
        faults.append(f"the error is {counted_error.value:.2g}, not {claimed_error.value:.2g}")
    if 1 - counted_psi.interval[1] > _LEEWAY * (1 - claimed_psi.interval[0]):
        faults.append(f"ψ is {counted_psi.value:.4f}, not {claimed_psi.value:.4f}")
    if faults:
        return False, f"The held-out data DISAGREE with the model: {' and '.join(faults)}."
    verdict = "The held-out data do not contradict the model."
    if counted_error.interval[1] > 10 * claimed_error.value:
        verdict += (
            f" But they show only that the error is under {counted_error.interval[1]:.2g}; they "
            f"cannot confirm {claimed_error.value:.2g}."
        )
    return True, verdict
