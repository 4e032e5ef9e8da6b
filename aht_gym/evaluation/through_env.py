"""Play an agent in a wrapped env, and score its episodes."""

from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from functools import partial

import numpy as np

from aht_gym._utils.errors import InputError
from aht_gym._utils.progress import Meter
from aht_gym.core.endings import Endings
from aht_gym.core.policy import sample_actions
from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.streams import family_of
from aht_gym.envs.common.rendering import Recording
from aht_gym.envs.common.scoring_hook import ScoringHook
from aht_gym.evaluation.adapters.actor import Turn
from aht_gym.evaluation.adapters.actors import actor_of
from aht_gym.evaluation.agent_spec import AgentSpec
from aht_gym.evaluation.env_config import EnvConfig
from aht_gym.evaluation.playing import NeverDeclares, choose_deterministic
from aht_gym.evaluation.policies import own_policy
from aht_gym.evaluation.reading import check_fed_as_trained, check_spaces, shown_by
from aht_gym.scorecards.table import kind_of
from aht_gym.simulation.request import Request
from aht_gym.simulation.results.error_results import Result
from aht_gym.simulation.results.risk_results import SequentialResult
from aht_gym.simulation.rollout import Progress
from aht_gym.simulation.sampling.sources import (
    Played,
    Spans,
    even_shares,
    interleaved,
    natural_shares,
)

_MOST_HORIZONS = 20  # that a wrapper may stretch one episode to


class _Scribe(ScoringHook):
    """Keeps each episode's `actions`, [horizon + 1]: its experiments, and then its last action."""

    recording: Recording

    def __init__(self, problem: BaseProblem, truths: np.ndarray, streams: np.ndarray) -> None:
        super().__init__(problem.model.shape[0], truths, streams)
        self.recording = Recording(problem, len(truths))
        self.actions = np.zeros((truths.size, problem.horizon + 1), np.int16)

    def end(self, which: np.ndarray, endings: Endings) -> None:
        rounds = self._truths.shape[1]
        for k, steps, last in zip(which, endings.steps, endings.actions, strict=True):
            if self.finished[k] < rounds:
                actions = self.actions[k * rounds + self.finished[k]]
                actions[:steps] = self.recording.events[k, :steps, 0]
                actions[steps:] = last
        super().end(which, endings)


class EnvScorer:
    """An `EpisodeSource`. Each episode has the random numbers that the plain sampler gives it."""

    tilted = False

    def __init__(self, config: EnvConfig, agent_spec: AgentSpec, request: Request) -> None:
        driver = config.wrapped
        assert driver and config.options
        if request.true_tables is not None:
            raise InputError(
                "A score under a true_model needs episodes of its own, which cannot pass through "
                "wrappers. Pass the env without them, and a function that applies them for the "
                "agent."
            )
        if request.method == "exact":
            raise InputError(
                "An env with wrappers is scored by sampling. For method='exact', pass the env "
                "without them, and a function that applies them for the agent."
            )
        shown_by(config.options, agent_spec.observation)
        driver.check_playable()
        self.problem = config.problem
        self.declares = config.options.decision == "agent"
        self._driver = driver
        self._actions = int(driver.action_space.n)
        self._only_target = getattr(config.options, "truth", None) == "target"
        self._agent = agent_spec.agent
        if own_policy(self.problem, self._agent) and hasattr(self._agent, "for_env"):
            self._agent = self._agent.for_env(request.seed, config.options.decision)
            self._actor = actor_of(self._agent, self.problem.model.shape[1])
            self._actor.has_two_ways = False
        else:
            self._actor = actor_of(self._agent, self.problem.model.shape[1])
            check_spaces(self._actor, driver.observation_space, self._actions)
        # With no wrappers, a function that picks only experiments would get a tuned stop.
        needs_a_stop = self.declares and self.problem.stops and not self.problem.budget
        self._must_declare = needs_a_stop and not self._actor.actions
        if request.episodes is None and not request.precision:  # fewer, as wrappers are slow
            usual = kind_of(self.problem).check_request(self.problem, request)
            request = replace(request, episodes=min(usual, max(2_000, 100 * driver.count)))
        self.request = request
        self.deterministic = choose_deterministic(
            self.problem, self._actor, agent_spec.deterministic, request, self._rank
        )

    def _rank(self, deterministic: bool, request: Request) -> tuple[float, float]:
        trial = copy(self)
        trial.deterministic = deterministic
        trial.request = request
        trial._must_declare = False
        return trial.score().rank

    def score(self) -> Result | SequentialResult:
        with self._driver.scoring():
            return kind_of(self.problem).score_episodes(self.problem, self, self.request)

    def play(self, spans: Spans, progress: Progress | None = None) -> Iterator[Played]:
        """The truths follow one another at random, as they do in the env."""
        model = self.problem.model
        key = self.request.key
        shares = (even_shares if self._only_target else natural_shares)(model, spans)
        schedule = interleaved(spans, shares, key, multiple=self._driver.count)
        truths = schedule.hypotheses(model, key)
        outcome_streams = schedule.outcome_streams(key)
        self._driver.set_hooks(partial(ScoringHook, model.shape[0]), truths, outcome_streams)
        hooks = self._play_rounds(schedule.action_streams(key), progress)
        yield Played.of(schedule, Endings.joined([hook.endings for hook in hooks]))

    def actions_in(
        self, truths: np.ndarray, outcome_streams: np.ndarray, action_streams: np.ndarray
    ) -> np.ndarray:
        """[n, horizon + 1]: what reaches the env, under all its wrappers, in these n episodes."""
        driver = self._driver
        whole_rounds = -(-len(truths) // driver.count) * driver.count
        order = np.arange(whole_rounds) % len(truths)
        with driver.scoring():
            driver.set_hooks(partial(_Scribe, self.problem), truths[order], outcome_streams[order])
            scribes = self._play_rounds(action_streams[order], None)
        return np.vstack([scribe.actions for scribe in scribes])[: len(truths)]

    def _play_rounds(self, action_streams: np.ndarray, progress: Progress | None) -> list:
        """An episode for each of `action_streams`, shared among the copies. Returns the hooks."""
        driver = self._driver
        action_streams = action_streams.reshape(driver.count, -1)
        count, rounds = action_streams.shape
        observations = driver.reset(family_of(self.request.key) % 2**31)
        memory = None
        meter = Meter("playing", rounds * count)
        begun = np.ones(count, dtype=bool)
        finished = np.zeros(count, dtype=np.int64)
        check_fed_as_trained(self.problem, self._agent, observations)
        streams = action_streams[:, 0].copy()
        ages = np.zeros(count, dtype=np.int64)  # each copy's steps since an episode last ended
        declared = self._actions <= self.problem.model.shape[1]  # a wrapper may do that for it
        while finished.min() < rounds:
            masks = driver.action_masks()
            if masks.shape[1] != self._actions:  # a wrapper has actions of its own, and no masks
                masks = np.ones((count, self._actions), dtype=bool)
            turn = Turn(observations, memory, begun, masks, self.deterministic is not False)
            choice, memory = self._actor.act(turn)
            actions = sample_actions(choice, streams)
            declared |= bool((actions >= self.problem.model.shape[1]).any())
            observations, ended, begun = driver.step(actions)
            ages = np.where(ended, 0, ages + 1)
            if ages.max() > _MOST_HORIZONS * (self.problem.horizon + 1):
                raise InputError(
                    f"An episode has gone on for {ages.max():,} steps, and the horizon is "
                    f"{self.problem.horizon}. A wrapper hides its end, or holds back the actions."
                )
            if ended.any():
                finished += ended
                if finished.sum() == ended.sum():
                    self._check_decided(finished)  # so that a refusal comes early
                meter.add(int(ended.sum()))
                if progress:
                    progress(min(float(finished.min()) / rounds, 1.0))
            if begun.any():
                streams[begun] = action_streams[begun, finished[begun] % rounds]
        self._check_decided(finished)
        if self._must_declare and not declared:
            raise NeverDeclares(
                "The policy never declares, and no stop can be tuned for it through wrappers. "
                'Make the env with decision="rule", or pass it without them.'
            )
        return driver.call("scoring_record")

    def _check_decided(self, finished: np.ndarray) -> None:
        hooks = self._driver.call("scoring_record")
        if (np.concatenate([hook.finished for hook in hooks]) < finished).any():
            raise InputError(
                "An episode was ended with no decision, short of the horizon of "
                f"{self.problem.horizon}, so it has no score. Remove the time limit, or make the "
                "env with a shorter horizon."
            )
