"""Score a sequential policy, exactly or by sampling."""

from dataclasses import replace

import numpy as np

from aht_gym._utils import limits
from aht_gym._utils.errors import InputError, whole_number
from aht_gym.core.policy import Policy
from aht_gym.core.problems.sequential import SequentialProblem
from aht_gym.simulation import exact
from aht_gym.simulation.request import Request
from aht_gym.simulation.results.risk_results import RiskTally, SequentialResult
from aht_gym.simulation.sampling.sources import EpisodeSource, Simulator, by_truth
from aht_gym.simulation.sampling.tilt_mixture import COMMON, TiltedSimulator

_PILOT = 512
_FEWEST_TILTED = 30  # episodes
_NEGLIGIBLE = 1e-19  # times the error that matters: a branch with less probability is dropped


def default_episodes(problem: SequentialProblem, slowness: int = 1) -> int:
    """For each class: 100,000, and fewer for a large model or a slow policy."""
    model = problem.model
    in_all = min(1e8 / model.likelihoods.size, 3e5)
    if problem.restricted:  # its episodes are short, and their errors vary widely
        in_all = max(in_all, min(4e9 / (model.likelihoods.size * problem.horizon), 2e5))
    return int(np.clip(in_all // (len(model.labels) * slowness), 100, 100_000))


def check_request(problem: SequentialProblem, request: Request, slowness: int = 1) -> int:
    """The episodes for each class."""
    if request.precision is not None:
        raise InputError(
            "A precision in dB belongs to the fixed horizon. Give a number of episodes."
        )
    episodes = default_episodes(problem, slowness) if request.episodes is None else request.episodes
    most = limits.EPISODES // len(problem.declarable)
    return whole_number("The number of episodes", episodes, 2, most)


def score_risk(problem: SequentialProblem, policy: Policy, request: Request) -> SequentialResult:
    request = replace(request, episodes=check_request(problem, request, policy.slowness))
    matters = min(problem.max_error or 1, min(problem.positive_costs) / problem.loss_scale, 1)
    with exact.attempt(request):
        return exact_risk(problem, policy, request, _NEGLIGIBLE * matters)
    sampler = TiltedSimulator if _errors_are_rare(problem, policy, request) else Simulator
    return score_risk_episodes(problem, sampler(problem, policy, request.key), request)


def _errors_are_rare(problem: SequentialProblem, policy: Policy, request: Request) -> bool:
    """Whether to use importance sampling, as a pilot run on episodes of its own suggests."""
    episodes = check_request(problem, request)
    if not request.may_tilt(policy) or episodes < _FEWEST_TILTED:
        return False
    if episodes * len(problem.declarable) < 2 * COMMON:
        return True
    pilot = replace(request, episodes=max(_PILOT // len(problem.declarable), 8), progress=None)
    found = score_risk_episodes(problem, Simulator(problem, policy, (*request.key, _PILOT)), pilot)
    return found.error * episodes * len(problem.declarable) < COMMON


def score_risk_episodes(
    problem: SequentialProblem, source: EpisodeSource, request: Request
) -> SequentialResult:
    episodes = check_request(problem, request)
    tally = RiskTally(problem, counted=request.true_tables is not None)
    spans = dict.fromkeys(problem.declarable, range(episodes))
    for truth, endings, numbers in by_truth(source, spans, request.progress):
        tally.add(truth, endings, numbers)
    return tally.sampled(episodes, request.seed, source.tilted)


def exact_risk(
    problem: SequentialProblem, policy: Policy, request: Request, cutoff: float
) -> SequentialResult:
    tally = RiskTally(problem, counted=request.true_tables is not None)
    for truth, endings in exact.exact_endings(problem, policy, request, cutoff):
        tally.add(truth, endings)
    return tally.exact()
