"""Check a model's promise on held-out measurements."""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from aht_gym import limits
from aht_gym.engine.beliefs import Rule
from aht_gym.engine.streams import Purpose
from aht_gym.errors import whole_number
from aht_gym.evaluation.calibration import own_thresholds
from aht_gym.evaluation.estimator import count_interval, held_at
from aht_gym.evaluation.request import Request, check_episodes
from aht_gym.evaluation.results import error_weights
from aht_gym.evaluation.sampled import Progress, simulate
from aht_gym.evaluation.scoring import tail_laws
from aht_gym.files.held_out import count_held_out
from aht_gym.interface.adapters import as_policy
from aht_gym.problem import INCONCLUSIVE, Problem

_LEEWAY = 1.1  # without it, one check in twenty of a perfect model would raise the alarm


@dataclass(frozen=True)
class Chance:
    """A probability and its 95% interval."""

    value: float
    interval: tuple[float, float]


@dataclass(frozen=True)
class Replay:
    """What the model claims of a policy and its threshold, and what was counted.

    The error is φ in P1 and γ in P2; ψ in P2 is that of the hypothesis that was counted lowest.
    The intervals cover the simulation's noise, not that of having only so many held-out rows.

    Attributes:
        agrees: False if wrong declarations or misses are a tenth more frequent than claimed, even
            between the nearest ends of the two intervals.
        verdict: The same in a sentence.
        fewest_rows: The least number of held-out readings of any experiment and hypothesis.
    """

    claimed_psi: Chance
    counted_psi: Chance
    claimed_error: Chance
    counted_error: Chance
    agrees: bool
    verdict: str
    episodes: int
    fewest_rows: int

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
    counts = count_held_out(problem.model, data, label, encoding)
    return replay_counts(problem, agent, counts, episodes, seed, progress)


def replay_counts(
    problem: Problem,
    agent: Any,
    counts: np.ndarray,
    episodes: int | None,
    seed: int,
    progress: Progress | None = None,
) -> Replay:
    model, policy = problem.model, as_policy(problem, agent)
    episodes = check_episodes(problem, episodes)
    whole_number("Episodes × hypotheses", episodes * model.shape[0], 1, limits.EPISODES * 10)
    thresholds = own_thresholds(problem, policy)
    laws = tail_laws(problem, policy, Request(episodes=episodes, seed=seed))
    claims = [held_at(threshold, law) for threshold, law in zip(thresholds, laws, strict=True)]
    weights = np.exp(error_weights(problem))
    claimed, low, high = weights @ np.exp([[c.log_error, *c.log_interval] for c in claims])

    rule = Rule(problem, np.array(thresholds))
    decisions = simulate(
        problem,
        policy,
        lambda log_belief, truth: rule.decide(log_belief).astype(np.int16),
        episodes=episodes,
        seed=seed,
        purpose=Purpose.REPLAY,
        truths=range(model.shape[0]),
        world=counts / counts.sum(axis=2, keepdims=True),
        progress=progress,
    )
    correct = decisions == np.arange(model.shape[0])[:, None]
    hits = correct.sum(axis=1)[list(problem.declarable)]
    weakest = int(hits.argmin())
    shares = model.prior.copy()
    if problem.target is not None:
        shares[problem.target] = 0
    wrong = (~correct & (decisions != INCONCLUSIVE)).mean(axis=1)
    figures = (
        Chance(claims[weakest].psi, claims[weakest].psi_interval),
        Chance(float(hits[weakest] / episodes), count_interval(hits[weakest], episodes)),
        Chance(float(claimed), (float(low), float(high))),
        _weighted_count(wrong, shares / shares.sum(), episodes),
    )
    return Replay(*figures, *_judge(*figures), episodes, int(counts.sum(axis=2).min()))


def _weighted_count(rates: np.ndarray, shares: np.ndarray, episodes: int) -> Chance:
    """Clopper–Pearson, as if every episode weighed as much as the heaviest, which widens it."""
    value, trials = float(shares @ rates), math.floor(episodes / shares.max() + 1e-6)
    return Chance(value, count_interval(value * trials, trials))


def _judge(
    claimed_psi: Chance, counted_psi: Chance, claimed_error: Chance, counted_error: Chance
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
