"""Play agents on the same plain episodes, and note what happens at each step."""

from collections.abc import Sequence
from copy import copy

import numpy as np

from aht_agents.agent import Agent
from aht_agents.studies.inputs import config_for
from aht_gym._utils.errors import InputError
from aht_gym.core.actions import unmasked
from aht_gym.core.beliefs import class_log_belief, confidence_of_each, prior_confidence
from aht_gym.core.endings import Endings
from aht_gym.core.policy import Policy, sample_actions
from aht_gym.core.state import NOTHING, State
from aht_gym.core.streams import Purpose, draw, episode_streams
from aht_gym.core.transitions import make_transitions
from aht_gym.evaluation.agent_spec import agent_spec_of
from aht_gym.evaluation.env_config import EnvConfig
from aht_gym.evaluation.playing import PreparedPolicy, prepare_policy
from aht_gym.evaluation.policies import Observing
from aht_gym.evaluation.through_env import EnvScorer
from aht_gym.scorecards.table import kind_of
from aht_gym.simulation.request import Request
from aht_gym.simulation.rollout import PlainOutcomes, Watch, rollout


class InWrappers(Policy):
    """An agent that plays in its wrappers first. It then repeats that, where it can be watched."""

    markov = False
    actions: np.ndarray

    def __init__(self, scorer: EnvScorer) -> None:
        super().__init__(scorer.problem)
        self.scorer = scorer
        self.declares = self.problem.stops
        usual = kind_of(self.problem).check_request(self.problem, Request())
        self.slowness = max(usual // (scorer.request.episodes or usual), 1)

    def choose(self, state: State) -> np.ndarray:
        return self.actions[np.arange(len(state.steps)), state.steps].astype(np.int64)


class Trial:
    """`count` episodes, whose truths are drawn from the prior among the declarable classes."""

    def __init__(self, config: EnvConfig, count: int, seed: int = 0) -> None:
        self.config = config
        self.count = count
        self.seed = seed
        model = config.problem.model
        prior = model.prior * np.isin(model.class_of, config.problem.declarable)
        self.truths = draw(prior[None] / prior.sum(), self.streams(0))

    def streams(self, family: int) -> np.ndarray:
        return episode_streams((self.seed, Purpose.PROBING, family), 0, self.count)

    def play(self, policy: Policy, watch: Watch) -> Endings:
        problem, tables = self.config.problem, self.config.true_tables
        world = make_transitions(problem, tables)
        streams = self.streams(1)
        if isinstance(policy, InWrappers):
            policy.actions = policy.scorer.actions_in(self.truths, streams, self.streams(2))
        outcomes = PlainOutcomes(world, world.draw_sources(self.truths, streams), streams)
        return rollout(problem, policy, outcomes, self.streams(2), watch=watch)


def record(trial: Trial, policy: Policy, others: Sequence[Policy]) -> tuple[np.ndarray, ...]:
    """Play n episodes, the longest of which does T experiments.

    Returns:
        gains: [T + 1, n], the confidence gained in the truth. An episode that ends keeps its last.
        actions: [T + 1, n], with −1 where no choice is left to make.
        advice: [T + 1, others, n], the action that each other policy would have taken.
    """
    problem = trial.config.problem
    classes = problem.model.class_of[trial.truths]
    gains = np.zeros((problem.horizon + 1, trial.count))
    actions = np.zeros(gains.shape, np.int16)
    advice = np.zeros((len(gains), len(others), trial.count), np.int16)
    players = [other.player() for other in others]
    streams = trial.streams(3)
    clock = iter(range(len(gains)))

    def watch(state: State, episodes: np.ndarray, spent: np.ndarray) -> None:
        step = next(clock)
        beliefs = class_log_belief(problem.model, state.log_belief)
        gains[step, episodes] = confidence_of_each(beliefs, classes[episodes])
        actions[max(step - 1, 0), episodes] = state.experiment
        for k, play in enumerate(players if problem.stops or step < problem.horizon else ()):
            chosen = sample_actions(play(state), streams[: len(episodes)])
            advice[step, k, episodes] = unmasked(problem, state, chosen)

    policy = copy(policy)
    policy.needs_counts |= any(other.needs_counts for other in others)
    endings = trial.play(policy, watch)
    steps = np.arange(endings.steps.max() + 1)[:, None]
    ends = np.where((steps == endings.steps) & problem.stops, endings.actions, NOTHING)
    held = np.take_along_axis(gains, np.minimum(steps, endings.steps), axis=0)
    taken = np.where(steps < endings.steps, actions[: len(steps)], ends)
    return held - prior_confidence(problem)[classes], taken, advice[: len(steps)]


def prepared(config: EnvConfig, agent: Agent, request: Request) -> PreparedPolicy:
    """As `compare` scores it, for the same request."""
    own = config_for(config, agent)
    if not own.wrapped:
        return prepare_policy(own, agent_spec_of(agent), request)
    if request.stop_at:
        raise InputError("stop_at cannot pass through wrappers. Give the env a threshold=.")
    scorer = EnvScorer(own, agent_spec_of(agent), own.with_true_model(request))
    return PreparedPolicy(InWrappers(scorer), None, scorer.deterministic)


def policy_of(config: EnvConfig, agent: Agent) -> Policy:
    return prepared(config, agent, Request()).policy


def has_memory(policy: Policy) -> bool:
    """Anyone's agent has one if it returns one, or if the order of the questions matters to it."""
    chooser = policy.selector
    if policy.markov or policy.reads_batch or not isinstance(chooser, Observing):
        return not policy.markov
    states: list[State] = []
    Trial(EnvConfig(policy.problem), 32).play(
        policy, lambda x, rows, _: states.append(x.take(rows))
    )
    forward = [chooser._ask(state, None) for state in states[:50]]
    backward = [chooser._ask(state, None)[0] for state in reversed(states[:50])]
    pairs = zip(forward, reversed(backward), strict=True)
    return any(memory is not None or not np.allclose(a, b) for (a, memory), b in pairs)


def reads_the_belief_alone(policy: Policy) -> bool:
    sees_outcomes = isinstance(policy, Observing) and not policy._observe.markov
    return not (sees_outcomes or policy.needs_counts or has_memory(policy))
