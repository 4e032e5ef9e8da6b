"""What the single and the vector env share: their options, and their side of being scored."""

from collections.abc import Mapping
from dataclasses import fields
from operator import attrgetter
from typing import Any, NoReturn, Self

import numpy as np
from gymnasium.utils import seeding
from numpy.typing import ArrayLike

from aht_gym._utils.errors import InputError, one_of, unknown
from aht_gym.data.files.loading import ProblemSource, load_problem
from aht_gym.kinds.episodes.batch import Episodes
from aht_gym.kinds.episodes.options import AUTO, Options
from aht_gym.kinds.episodes.scoring_hook import ScoringHook
from aht_gym.kinds.table import all_kinds, kind_named, kind_of

_READING = (
    "smoothing",
    "trust_table",
    "classes",
    "max_uses",
    "probes",
    "hypotheses_in",
    "pass_mark",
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
        if "episodes" in vars(env) and not np.array_equal(value, self._read(env)):
            raise cannot_set(self._name)


def cannot_set(name: str) -> InputError:
    return InputError(
        f"{name!r} cannot be set: an env's options are fixed when it is made. Make a new env "
        "with the value that you want."
    )


class _UnknownOption(InputError, TypeError):
    """TorchRL tries `frameskip`, and drops it only on a TypeError in Python's own words."""


def _refuse_option(key: str, known: list[str]) -> NoReturn:
    owner = next((kind for kind in all_kinds() if key in kind.env_keys), None)
    advice = str(unknown("env option", key, known))
    if owner:
        advice = f"{key!r} belongs to the other problem, and {owner.env_id}."
    raise _UnknownOption(f"{advice} (It is an unexpected keyword argument {key!r}.)")


class EnvBase:
    """`evaluate` calls the methods by name, so that they reach an env in another process too."""

    _kind = "fixed-horizon"
    episodes: Episodes
    _np_random: np.random.Generator | None
    _np_random_seed: int | None
    _seeded_from: np.random.Generator | None = None  # the generator that the streams go with
    _generator_is_shared = False  # someone else has had it, and may save or restore its state

    problem = Fixed("episodes.problem")
    model = Fixed("episodes.problem.model")
    horizon = Fixed("episodes.problem.horizon")
    epsilon = Fixed("episodes.problem.epsilon")
    target = Fixed("episodes.problem.target")
    threshold = Fixed("episodes.rule.stated")
    max_uses = Fixed("episodes.problem.model.max_uses")
    classes = Fixed("episodes.problem.model.classes")
    observation = Fixed("episodes.options.observation")
    reward = Fixed("episodes.options.reward")
    reward_scale = Fixed("episodes.reward_scale")
    decision = Fixed("episodes.options.decision")
    truth = Fixed("episodes.options.truth")
    smoothing = Fixed("episodes.options.smoothing")
    trust_table = Fixed("episodes.options.trust_table")
    true_model = Fixed("episodes.options.true_model")
    replay = Fixed("episodes.options.replay")
    label = Fixed("episodes.options.label")
    render_mode: Any = Fixed("episodes.options.render_mode")

    def _read_options(self, model: ProblemSource | None, keywords: Mapping[str, Any]) -> Options:
        kind = kind_named(self._kind)
        problem_keys = (*kind.env_keys, *_READING)
        option_keys = [field.name for field in fields(kind.options) if field.name != "problem"]
        known = [*problem_keys, *option_keys, "preset"]
        for key in keywords.keys() - known:
            _refuse_option(key, known)
        if model is None:
            raise InputError(
                f"{kind.env_id} needs model=: a Model, a Problem, a file or a built-in name."
            )
        loading = {key: keywords[key] for key in problem_keys if key in keywords}
        problem = load_problem(model, **loading)
        its_kind = kind_of(problem)
        if its_kind is not kind:
            raise InputError(
                f"This problem belongs to {its_kind.title}, so its env is {its_kind.env_id}."
                + kind.env_needs
            )
        given = {key: keywords[key] for key in option_keys if keywords.get(key) is not None}
        if keywords.get("preset") is not None:
            one_of("preset", keywords["preset"], ("train",))
            given = kind.options.for_training(problem, given) | given
            if given["reward"] == "shaped":
                given.setdefault("reward_scale", AUTO)
        if "version" in given:
            given = kind.options.of_version(given["version"]) | given
        return kind.options(problem, **given)

    def fork(self, seed: int | None = None) -> Self:
        """A cheap copy for a planner, which knows only what the agent knows.

        Its truth is drawn from the present belief, and its outcomes come from the model, even
        under `true_model` or `replay`. Nothing that it does reaches this env.

        Args:
            seed: Of the copy's random numbers. By default they come from the system.

        Returns:
            An env with no wrappers, in the middle of the same episode.
        """
        twin = object.__new__(type(self))
        random, _ = seeding.np_random(seed)
        vars(twin).update(vars(self), episodes=self.episodes.fork(random))
        twin._np_random = twin._seeded_from = random
        twin._np_random_seed = -1
        twin._generator_is_shared = False
        return twin

    def scoring_options(self) -> Options:
        return self.episodes.options

    @property
    def scoring_hook(self) -> ScoringHook | None:
        return self.episodes.hook

    @scoring_hook.setter
    def scoring_hook(self, hook: ScoringHook | None) -> None:
        """Scoring seeds the env, so its own generator waits until the hook is taken off."""
        if self.episodes.hook is None:
            self._own_seeding = {name: getattr(self, name) for name in _SEEDING}
        if hook is None:
            vars(self).update(self._own_seeding)
        self.episodes.set_hook(hook)

    def scoring_record(self) -> ScoringHook | None:
        return self.episodes.hook
