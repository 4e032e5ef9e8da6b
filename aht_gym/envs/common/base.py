"""What the single and the vector env share: their options, and their side of being scored."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import fields
from functools import partial
from operator import attrgetter
from typing import TYPE_CHECKING, Any, NoReturn, Self, cast

import numpy as np
from gymnasium import Env
from gymnasium.utils import seeding
from numpy.typing import ArrayLike

from aht_gym._utils.errors import InputError, one_of, unknown
from aht_gym.catalog.ids import GENERIC_IDS
from aht_gym.core.problems.base import BaseProblem
from aht_gym.envs.common.episodes import Episodes
from aht_gym.envs.common.keywords import SharedKeywords
from aht_gym.envs.common.options import AUTO, Options
from aht_gym.envs.common.scoring_hook import ScoringHook
from aht_gym.files.loading import ProblemKeywords, ProblemSource, load_problem

if TYPE_CHECKING:
    from aht_gym.envs.common.frames import Frame

_KEYS_OF_A_KIND = {
    "fixed-horizon": ("epsilon", "target"),
    "sequential": ("penalty", "max_error", "budget", "costs", "inconclusive", "step_cost"),
}
_KEYS_OF_ANY_PROBLEM = sorted(
    SharedKeywords.__annotations__.keys() & ProblemKeywords.__annotations__.keys()
)
_SEEDING = ("_np_random", "_np_random_seed", "_seeded_from", "_generator_is_shared")


class Fixed:
    """An option that can be read from a built env. Changing it raises, as it could not apply."""

    def __init__(self, path: str) -> None:
        self._read = attrgetter(path)

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, env: object, owner: type) -> Any:
        return self if env is None else self._read(env)

    def __set__(self, env: object, value: ArrayLike) -> None:
        if hasattr(env, "episodes") and not np.array_equal(value, self._read(env)):
            raise cannot_set(self._name)


def cannot_set(name: str) -> InputError:
    return InputError(
        f"{name!r} cannot be set: an env's options are fixed when it is made. Make a new env "
        "with the value that you want."
    )


class _UnknownOption(InputError, TypeError):
    """TorchRL tries `frameskip`, and drops it only on a TypeError in Python's own words."""


def _refuse_option(key: str, known: list[str]) -> NoReturn:
    advice = str(unknown("env option", key, known))
    for kind, keys in _KEYS_OF_A_KIND.items():
        if key in keys:
            advice = f"{key!r} belongs to the other problem, and {GENERIC_IDS[kind]}."
    raise _UnknownOption(f"{advice} (It is an unexpected keyword argument {key!r}.)")


class EnvBase:
    """`evaluate` calls the methods by name, so that they reach an env in another process too.

    A subclass names its `kind` of problem, and the classes of its options and of its episodes.
    """

    kind: str
    options_type: type[Options]
    episodes_type: type[Episodes]
    episodes: Episodes
    _frames: "Sequence[Frame]" = ()  # with `models` or `observe_table`
    _np_random: np.random.Generator | None
    _np_random_seed: int | None
    _seeded_from: np.random.Generator | None = None  # the generator that the streams go with
    _generator_is_shared = False  # someone else has had it, and may save or restore its state

    problem = Fixed("episodes.problem")
    model = Fixed("episodes.problem.model")
    horizon = Fixed("episodes.problem.horizon")
    max_uses = Fixed("episodes.problem.model.max_uses")
    classes = Fixed("episodes.problem.model.classes")
    observation = Fixed("episodes.options.observation")
    reward = Fixed("episodes.options.reward")
    reward_scale = Fixed("episodes.reward_scale")
    decision = Fixed("episodes.options.decision")
    smoothing = Fixed("episodes.options.smoothing")
    trust_table = Fixed("episodes.options.trust_table")
    true_model = Fixed("episodes.options.true_model")
    replay = Fixed("episodes.options.replay")
    label = Fixed("episodes.options.label")
    render_mode: Any = Fixed("episodes.options.render_mode")

    @property
    def problems(self) -> list[BaseProblem]:
        """One for each of the `models`, or else the one."""
        return [frame.options.problem for frame in self._frames] or [self.problem]

    def _read_options(self, model: ProblemSource | None, keywords: Mapping[str, Any]) -> Options:
        models = keywords.get("models")
        observe_table = bool(keywords.get("observe_table"))
        if models is None and not observe_table:
            return self._options_of(model, keywords)
        from aht_gym.envs.common.frames import frames_for, read_models

        options_of = partial(self._options_of, keywords=keywords)
        each = [options_of(model)] if models is None else read_models(options_of, model, models)
        self._frames = frames_for(each, models is not None, observe_table)
        return each[0]

    def _options_of(self, model: ProblemSource | None, keywords: Mapping[str, Any]) -> Options:
        problem_keys = (*_KEYS_OF_A_KIND[self.kind], *_KEYS_OF_ANY_PROBLEM)
        option_keys = [x.name for x in fields(self.options_type) if x.name != "problem"]
        known = [*problem_keys, *option_keys, "preset", "models", "observe_table"]
        for key in keywords.keys() - known:
            _refuse_option(key, known)
        own_id = GENERIC_IDS[self.kind]
        if model is None or isinstance(model, list):
            raise InputError(
                f"{own_id} needs model=: a Model, a Problem, a file or a built-in name. "
                "Or give a list of those as models=."
            )
        loading = {key: keywords[key] for key in problem_keys if key in keywords}
        problem = load_problem(model, **loading)
        if problem.kind != self.kind:
            needs = "" if problem.stops else f" {own_id} needs penalty=, max_error= or budget=."
            raise InputError(
                f"This problem is {problem.kind}, so its env is {GENERIC_IDS[problem.kind]}.{needs}"
            )
        given = {key: keywords[key] for key in option_keys if keywords.get(key) is not None}
        if keywords.get("preset") is not None:
            one_of("preset", keywords["preset"], ("train",))
            given = self.options_type.for_training(problem, given) | given
            if given["reward"] == "shaped":
                given.setdefault("reward_scale", AUTO)
        return self.options_type(problem, **given)

    def _make_episodes(self, options: Options, count: int) -> Episodes:
        if not self._frames:
            return self.episodes_type(options, count)
        from aht_gym.envs.common.many_models import ManyEpisodes

        many = ManyEpisodes(self.episodes_type, self._frames, count, isinstance(self, Env))
        return cast(Episodes, many)

    def fork(self, seed: int | None = None) -> Self:
        """A cheap copy for a planner, with no wrappers, in the middle of the same episode.

        It knows only what the agent knows: its truth is drawn from the present belief, and its
        outcomes come from the model, even under `true_model` or `replay`. It keeps to the present
        one of the `models`. Nothing that it does reaches this env. With no `seed`, its random
        numbers come from the system.
        """
        random, _ = seeding.np_random(seed)
        twin = copy(self)
        twin.episodes = self.episodes.fork(random)
        twin._np_random = twin._seeded_from = random
        twin._np_random_seed = -1
        twin._generator_is_shared = False
        return twin

    def scoring_options(self) -> Options:
        return self.episodes.options

    def scoring_frames(self) -> "Sequence[Frame]":
        return self._frames

    @property
    def scoring_hook(self) -> ScoringHook | None:
        return self.episodes.hook

    @scoring_hook.setter
    def scoring_hook(self, hook: ScoringHook | None) -> None:
        """Scoring seeds the env, so its own generator waits until the hook is taken off."""
        if self.episodes.hook is None:
            self._own_seeding = {name: getattr(self, name) for name in _SEEDING}
        if hook is None:
            for name, value in self._own_seeding.items():
                setattr(self, name, value)
        self.episodes.set_hook(hook)

    def scoring_record(self) -> ScoringHook | None:
        return self.episodes.hook
