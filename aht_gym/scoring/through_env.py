"""Play an agent in a wrapped env, and score its episodes."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from gymnasium.spaces import Discrete

from aht_gym.engine.progress import Meter
from aht_gym.engine.streams import Purpose, draw, episode_streams, family_of
from aht_gym.envs.tap import Tap
from aht_gym.errors import InputError
from aht_gym.evaluation.laws import Law
from aht_gym.evaluation.request import Request, check_episodes
from aht_gym.evaluation.results import Result, summarise
from aht_gym.evaluation.risk import SequentialResult, check_request, moments, summarise_risk
from aht_gym.evaluation.sampled import Progress
from aht_gym.evaluation.samplers import PlainSampler
from aht_gym.evaluation.scoring import refine
from aht_gym.interface.adapters import own_policy
from aht_gym.interface.asking import Asker
from aht_gym.interface.provenance import check_fed_as_trained, warn_of_other_horizon
from aht_gym.scoring.harness import Harness
from aht_gym.sequential import SequentialProblem


class EnvScorer:
    """Episode k of a seed meets the same luck here as in the plain sampler."""

    def __init__(self, env: Any, agent: Any, request: Request, deterministic: bool) -> None:
        self._harness = harness = Harness(env)
        options, *others = harness.call("scoring_options")
        self.problem = problem = options.problem
        self._stops = isinstance(problem, SequentialProblem)
        self._fixed = problem.fixed if self._stops else problem
        if any(other.problem != problem for other in others):
            raise InputError("The envs pose different problems, so they have no one score.")
        if any(one.replay is not None for one in (options, *others)):
            raise InputError(
                "This env replays data, and a score holds only for outcomes drawn from the model. "
                "Use aht_gym.replay, or an env without replay=."
            )
        if not isinstance(harness.action_space, Discrete):
            raise InputError(f"The env's actions must be discrete, not {harness.action_space}.")
        self._agent = agent = getattr(agent, "wrapped", agent)
        self._request = request
        if own_policy(problem, agent) is None:
            _check_spaces(agent, harness)
            if not self._stops:
                warn_of_other_horizon(problem, agent)
        self._asker = Asker(agent, int(harness.action_space.n), deterministic)
        self._masked = self._asker.takes_masks and options.decision == "agent"

    def score(self, progress: Progress | None) -> Result | SequentialResult:
        problem, request = self.problem, self._request
        episodes = (
            check_request(problem, request)
            if self._stops
            else check_episodes(problem, request.episodes)
        )
        if request.episodes is None:  # fewer than for a problem, as wrappers are slow
            episodes = min(episodes, max(2_000, 100 * self._harness.count))
        with self._running():
            if self._stops:
                parts = (self._gains(i, 0, episodes, progress).T for i in self._fixed.declarable)
                return summarise_risk(
                    problem, np.array(list(map(moments, parts))), episodes, request.seed
                )
            if request.precision:
                sampler = PlainSampler(problem, self._gains)
                return refine(sampler, request, time.monotonic(), progress)
            laws = [Law(self._gains(truth, 0, episodes, progress)) for truth in problem.declarable]
        return summarise(problem, laws, request.seed)

    @contextmanager
    def _running(self) -> Iterator[None]:
        """Afterwards the env has its own truths and luck again, and an episode has just begun."""
        harness = self._harness
        with harness.frozen():
            try:
                yield
            finally:
                harness.set_each("scoring_tap", [None] * harness.faces)
                harness.reset()

    def _gains(
        self, truth: int, first: int, episodes: int, progress: Progress | None = None
    ) -> np.ndarray:
        """ΔC under `truth`, or a sequential episode's figures, from episode `first` on."""
        harness, count = self._harness, self._harness.count
        key, rounds = (self._request.seed, Purpose.REPORT, truth), -(-episodes // count)
        numbers = np.split(first + np.arange(count), harness.faces)
        taps = [Tap(truth, family_of((*key, 0)), own, count) for own in numbers]
        harness.set_each("scoring_tap", taps)
        dice, meter = episode_streams((*key, 1), first, count), Meter("playing", rounds * count)
        observations, memory = harness.reset(), None
        begun, finished = np.ones(count, dtype=bool), np.zeros(count, dtype=np.int64)
        check_fed_as_trained(self._fixed, self._agent, observations)
        while finished.min() < rounds:
            masks = np.vstack(harness.call("action_masks")) if self._masked else None
            choice, memory = self._asker(observations, memory, begun, masks)
            actions = choice if choice.ndim == 1 else draw(choice, dice)
            observations, ended, begun = harness.step(actions)
            if ended.any():
                if not finished.any():
                    self._collect(ended.astype(np.int64))  # so that a refusal comes early
                finished += ended
                meter.add(int(ended.sum()))
                if progress:
                    progress(float(finished.min()) / rounds)
        rows = np.array([row[:rounds] for row in self._collect(finished)])
        return np.concatenate(rows.swapaxes(0, 1))[:episodes]

    def _collect(self, finished: np.ndarray) -> list[list[float]]:
        gains = [row for rows in self._harness.call("scoring_gains") for row in rows]
        if (np.array([len(row) for row in gains]) < finished).any():
            raise InputError(
                "An episode was ended with no decision, short of the horizon of "
                f"{self.problem.horizon}, "
                "so it has no score. Remove the time limit, or make the env with a shorter horizon."
            )
        return gains


def _check_spaces(agent: Any, harness: Harness) -> None:
    for name in ("observation_space", "action_space"):
        theirs, ours = getattr(agent, name, None), getattr(harness, name)
        if theirs is not None and _outline(theirs) != _outline(ours):
            raise InputError(
                f"The policy's {name} is {theirs}, and the env's is {ours}. Give the env the "
                "options and wrappers that the policy was trained with."
            )


def _outline(space: Any) -> Any:
    """A space's size and upper bounds; the lower ones move with the horizon."""
    return space.shape, getattr(space, "n", None), np.asarray(getattr(space, "high", 0)).tolist()
