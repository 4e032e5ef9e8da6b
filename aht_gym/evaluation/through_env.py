"""Play an agent in a wrapped env, and score its episodes."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
from gymnasium.spaces import Discrete, Space

from aht_gym._utils.errors import InputError
from aht_gym._utils.progress import Meter
from aht_gym.core.policy import sample_actions
from aht_gym.core.streams import family_of
from aht_gym.evaluation.adapters.agent_adapter import AgentAdapter
from aht_gym.evaluation.adapters.policy_adapter import own_policy
from aht_gym.evaluation.adapters.provenance import check_fed_as_trained, warn_of_other_horizon
from aht_gym.evaluation.env_driver import EnvDriver
from aht_gym.kinds.episodes.scoring_hook import ScoringHook
from aht_gym.kinds.table import kind_of
from aht_gym.scoring.request import Request
from aht_gym.scoring.results.error_results import Result
from aht_gym.scoring.results.risk_results import SequentialResult
from aht_gym.scoring.rollout import Endings, Progress
from aht_gym.scoring.sampling.sources import (
    Played,
    Spans,
    even_shares,
    interleaved,
    natural_shares,
)


class EnvScorer:
    """An `EpisodeSource`. Each episode has the random numbers that the plain sampler gives it."""

    tilted = False

    def __init__(self, env: object, agent: object, request: Request, deterministic: bool) -> None:
        driver = EnvDriver(env)
        self._driver = driver
        options, *others = driver.call("scoring_options")
        problem = options.problem
        self.problem = problem
        if any(other.problem != problem for other in others):
            raise InputError("The envs pose different problems, so they have no one score.")
        if request.true_tables is not None or any(
            one.true_model is not None for one in (options, *others)
        ):
            raise InputError(
                "A score under a true_model needs episodes of its own. Pass the env's problem, as "
                "evaluate(env.unwrapped.problem, agent, true_model=...)."
            )
        if any(one.replay is not None for one in (options, *others)):
            raise InputError(
                "This env replays data, and a score holds only for outcomes drawn from the model. "
                "Use aht_gym.replay, or an env without replay=."
            )
        if not isinstance(driver.action_space, Discrete):
            raise InputError(f"The env's actions must be discrete, not {driver.action_space}.")
        self._agent = agent
        self._request = request
        self.declares = options.decision == "agent"
        self._only_target = getattr(options, "truth", None) == "target"
        if own_policy(problem, agent) is None:
            _check_spaces(agent, driver)
            warn_of_other_horizon(problem, agent)
        elif hasattr(agent, "reseeded"):
            agent = agent.reseeded(request.seed)
        self._adapter = AgentAdapter(
            agent, int(driver.action_space.n), deterministic, problem.model.shape[1]
        )

    def score(self, progress: Progress | None) -> Result | SequentialResult:
        kind = kind_of(self.problem)
        request = self._request
        episodes = kind.check_request(self.problem, request)
        if request.episodes is None and not request.precision:  # fewer, as wrappers are slow
            request = replace(request, episodes=min(episodes, max(2_000, 100 * self._driver.count)))
        with self._running():
            return kind.score_episodes(self.problem, self, request, progress)

    @contextmanager
    def _running(self) -> Iterator[None]:
        """Afterwards the env draws its own episodes again, and one has just begun."""
        driver = self._driver
        with driver.frozen():
            try:
                yield
            finally:
                driver.set_each("scoring_hook", [None] * driver.base_envs)
                driver.reset()

    def play(self, spans: Spans, progress: Progress | None = None) -> Iterator[Played]:
        """The truths follow one another at random, as they do in the env."""
        driver = self._driver
        model = self.problem.model
        key = self._request.key
        shares = (even_shares if self._only_target else natural_shares)(model, spans)
        schedule = interleaved(spans, shares, key, multiple=driver.count)
        shape = (driver.base_envs, driver.count // driver.base_envs, -1)
        truths = schedule.hypotheses(model, key).reshape(shape)
        streams = schedule.outcome_streams(key).reshape(shape)
        hooks = [ScoringHook(model.shape[0], truths[k], streams[k]) for k in range(len(truths))]
        driver.set_each("scoring_hook", hooks)
        self._play_rounds(schedule.action_streams(key).reshape(driver.count, -1), progress)
        hooks = driver.call("scoring_record")
        endings = Endings.joined([hook.endings for hook in hooks])
        yield Played.of(schedule, endings)

    def _play_rounds(self, action_streams: np.ndarray, progress: Progress | None) -> None:
        """Until each copy has finished an episode for each of its row of `action_streams`."""
        driver = self._driver
        count, rounds = action_streams.shape
        observations = driver.reset(family_of(self._request.key) % 2**31)
        memory = None
        meter = Meter("playing", rounds * count)
        begun = np.ones(count, dtype=bool)
        finished = np.zeros(count, dtype=np.int64)
        check_fed_as_trained(self.problem, self._agent, observations)
        streams = action_streams[:, 0].copy()
        while finished.min() < rounds:
            masks = driver.action_masks() if self._adapter.takes_masks else None
            choice, memory = self._adapter(observations, memory, begun, masks)
            observations, ended, begun = driver.step(sample_actions(choice, streams))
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

    def _check_decided(self, finished: np.ndarray) -> None:
        hooks = self._driver.call("scoring_record")
        if (np.concatenate([hook.finished for hook in hooks]) < finished).any():
            raise InputError(
                "An episode was ended with no decision, short of the horizon of "
                f"{self.problem.horizon}, so it has no score. Remove the time limit, or make the "
                "env with a shorter horizon."
            )


def _check_spaces(agent: object, driver: EnvDriver) -> None:
    for name in ("observation_space", "action_space"):
        theirs = getattr(agent, name, None)
        ours = getattr(driver, name)
        if theirs is not None and _outline(theirs) != _outline(ours):
            raise InputError(
                f"The policy's {name} is {theirs}, and the env's is {ours}. Give the env the "
                "options and wrappers that the policy was trained with."
            )


def _outline(space: Space) -> tuple[object, ...]:
    """A space's size and upper bounds; the lower ones move with the horizon."""
    return space.shape, getattr(space, "n", None), np.asarray(getattr(space, "high", 0)).tolist()
