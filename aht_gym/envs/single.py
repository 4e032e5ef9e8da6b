"""The single environment."""

from collections.abc import Iterator
from contextlib import contextmanager
from operator import index
from typing import Any, Self, Unpack

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded

from aht_gym._utils.errors import InputError, find
from aht_gym.core.streams import keep_stream_in, stream_in
from aht_gym.data.files.loading import ProblemSource
from aht_gym.envs.base import EnvBase
from aht_gym.envs.keywords import FixedHorizonKeywords
from aht_gym.kinds.episodes.options import RENDER_MODES, Options, check_reset_options
from aht_gym.kinds.table import kind_named

_ONLY = np.zeros(1, dtype=np.int64)


class HypothesisTestingEnv(EnvBase, gym.Env[np.ndarray, Any]):
    """Fixed-horizon active hypothesis testing.

    ## Description

    One of M hypotheses is true. The agent does N experiments, each with one of Y noisy outcomes,
    and then a hypothesis is declared, or the test is called inconclusive (ℵ). In the problem P1
    only the target may be declared; in the symmetric problem P2, any hypothesis may.

    ρ is the posterior. The confidence in hypothesis i is C = log ρ(i)/(1 − ρ(i)), and ΔC is its
    gain over the episode. The rule declares i if ΔC reaches the threshold θ.

    ## Action Space

    `Discrete(U)`: the experiment. A single env also takes its name.

    With `decision="agent"` it is `Discrete(U + M + 1)`: the experiments, then a declaration of each
    hypothesis or class, then ℵ. `action_masks()` says which are legal. It is boolean, so
    `action_space.sample` needs `mask.astype(np.int8)`. A masked action does what a legal one would,
    so it never gains anything: the first legal experiment, or at the horizon ℵ.

    ## Observation Space

    | `observation` | Holds, in float32 | Use it for |
    | --- | --- | --- |
    | `belief` | ρ [M], and then log ρ [M] | the baselines, and rules of your own |
    | `features` | the belief, scaled: [2M − 1], or [3M + 1] in P2 | an ordinary network |
    | `experiments` | a row of features for each experiment [U, 28] | a network that they share |
    | `counts` | how often each outcome [U·Y] and experiment [U] came | a network that must infer |
    | `outcome` | the last experiment [U] and outcome [Y], one-hot | a recurrent network |
    | `reading` | the last experiment [U], and its reading [1] | the same, on continuous readings |

    The last three do not use the model. Each vector ends with one more entry: the share of the
    horizon that is left. If uses are limited, the share of each experiment's that is left [U]
    stands before it.

    ## Rewards

    A miss costs 1, and a wrong declaration c, which θ sets. In P2 with an uneven prior,
    both are divided by M times the prior of the hypothesis that is missed or declared.

    | `reward` | Pays |
    | --- | --- |
    | `loss` | at the end: minus the Bayes loss, ρ(i) for ℵ and c(1 − ρ(i)) for declaring i |
    | `decision` | at the end: +1 if correct, −c if wrong, 0 for ℵ |
    | `expected` | its posterior mean; with `truth="target"`, 1 − e^(θ−ΔC) for declaring |
    | `shaped` | each step: the mean of Φ(next) − Φ(now), where the potential Φ ends at `expected` |
    | `confidence` | each step's gain in C; in P2, in Σ ρ(i) C_i |

    An agent that decides under `confidence` is also paid `expected` for that.

    ## Starting State

    The belief is the prior, and the truth is drawn from it. `reset(options={"truth": j})` fixes the
    truth of one episode.

    ## Episode End

    `terminated` after N experiments, or one step later if the agent decides. Unpack `truncated`.

    Each `info` has `outcome`, which is −1 at a declaration step. The last also has `decision` (an
    index, or `INCONCLUSIVE`), `truth`, `confidence` (C) and `confidence_gain` (ΔC). Those two are
    of the target, or else of the likeliest hypothesis. Nothing reveals the truth earlier.

    ## Version History

    - `-v2`, and its dense twin: with a target, the potential of `shaped` gives more weight to the
      less likely alternatives. In `-v2` the reward is `loss`, and the threshold `balanced`.
    - `-v1`, of the symmetric problems and `AHT-Custom`: the reward is `decision`.
    - `-v0`, of those with a target: the reward is `decision`, and the threshold `calibrated`.

    ## Arguments

    Unknown `options` are refused, with the nearest name suggested. These can be read from a built
    env, and setting one raises. Stable-Baselines3's `set_attr` reaches only the outermost wrapper,
    where a new attribute means nothing.

    Args:
        model: A `Model`, a `Problem`, a model file, its contents as a dict, or a built-in name.
        horizon: N. By default the model's own, or else 200.
        epsilon: How often a true hypothesis may be missed. By default min(0.05, 10/N).
        target: A name, an index, or None for P2. By default the model's own, or else 0.
        version: 2, which the -v2 and dense ids pass; or None, for the rewards and threshold of -v0.
        preset: "train", which the dense ids pass, picks "features", "shaped" with the scale "auto",
            "rule", "balanced", and the truth "target" if there is one. A given option overrides it.
        observation: One of those above. By default "belief".
        reward: One of those above. By default "loss" in a -v2 id, and "decision" in an older one.
        reward_scale: Multiplies every reward. By default 1. "auto", for `shaped`, is 4 over its
            standard deviation under random play, to two digits.
        decision: Who decides: the threshold "rule", by default, or the "agent".
        truth: Drawn from the "prior", by default, or always the "target".
        threshold: "balanced", the default; "calibrated", that of the plain -v0 ids; "theory"; a
            number; or one for each hypothesis.
        smoothing, trust_table, max_uses, classes, hypotheses_in, pass_mark: As in `load_problem`.
        probes: How many different experiments each step does at once. An action is then a set.
        true_model: Where outcomes come from, while the belief and the threshold keep to `model`.
            Of a list, each episode draws one.
        replay, label: A data file to draw outcomes from, and its column of truths.
        info: "usual", by default; or "constant", so that every `info` has all the keys.
        render_mode: "ansi" or "rgb_array": the belief, and ΔC against θ, over time.
    """

    metadata = {"render_modes": RENDER_MODES, "render_fps": 20}  # noqa: RUF012

    def __init__(
        self,
        model: ProblemSource | None = None,
        **options: Unpack[FixedHorizonKeywords],
    ) -> None:
        self._set_up(self._read_options(model, options))

    def _set_up(self, options: Options) -> None:
        episodes = kind_named(self._kind).episodes(options, 1)
        self.episodes = episodes
        self.observation_space = episodes.observation_space
        self.action_space = episodes.action_space
        self._action = np.zeros(1, dtype=np.int64)
        self._ended = False
        self._blank = episodes.blank_info if episodes.options.info == "constant" else {}

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        truth = None
        if options:
            check_reset_options(options, "truth")
            truth = self.episodes.find_truth(options.get("truth"))
        self._seed(seed)
        if self._generator_is_shared:
            with self._following_generator():
                self.episodes.reset(_ONLY, truth)
        else:
            self.episodes.reset(_ONLY, truth)
        self._ended = False
        return self.episodes.observe()[0], dict(self._blank)

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        if self._ended:
            raise ResetNeeded("The episode has ended: call reset() before the next step().")
        try:
            self._action[0] = index(action)
        except (TypeError, OverflowError):
            self._action[0] = self._unusual(action)
        episodes = self.episodes
        if self._generator_is_shared:
            with self._following_generator():
                observations, rewards, ending = episodes.step(self._action)
        else:
            observations, rewards, ending = episodes.step(self._action)
        info = {"outcome": episodes.state.outcome.item()}
        if self._blank:
            info = self._blank | info
        if ending:
            self._ended = True
            info.update({key: values.item() for key, values in ending.info.items()})
        return observations[0], 0.0 if rewards is None else rewards.item(), self._ended, False, info

    def fork(self, seed: int | None = None) -> Self:
        twin = super().fork(seed)
        twin._action = self._action.copy()
        return twin

    def action_masks(self) -> np.ndarray:
        """True for each action that is legal now."""
        return self.episodes.masks()[0]

    def render(self) -> Any:
        return self.episodes.render(0)

    @property
    def np_random(self) -> np.random.Generator:
        """Its state is all the env's randomness, so restoring that replays a run."""
        self._seed(None)
        assert self._np_random is not None
        if not self._generator_is_shared:
            keep_stream_in(self._np_random, self.episodes.streams[0])
            self._generator_is_shared = True
        return self._np_random

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        self._np_random = self._seeded_from = generator
        self._np_random_seed = -1
        self._generator_is_shared = True

    def _seed(self, seed: int | None) -> None:
        """With no seed, only an env that has never had one gets one, from the system."""
        if seed is None and self._seeded_from is not None:
            return
        super().reset(seed=seed)
        self.episodes.seed(np.array([self.np_random_seed % 2**64], dtype=np.uint64))
        self._seeded_from = self._np_random
        self._generator_is_shared = False

    @contextmanager
    def _following_generator(self) -> Iterator[None]:
        """Once anyone else has had `np_random`, the stream is read from it and written back."""
        generator = self._np_random
        if generator is None or self.episodes.hook:
            yield
            return
        self.episodes.streams[0] = stream_in(generator)
        yield
        keep_stream_in(generator, self.episodes.streams[0])

    def _unusual(self, action: object) -> int:
        if isinstance(action, str):
            return find("experiment", action, self.problem.model.experiments)
        array = np.asarray(action)
        if array.size != 1 or array.dtype.kind not in "iu" or abs(int(array.item())) >> 63:
            raise InputError(
                f"An action is an integer from 0 to {self.episodes.action_space.n - 1} or the "
                f"name of an experiment, not {action!r}."
            )
        return int(array.item())
