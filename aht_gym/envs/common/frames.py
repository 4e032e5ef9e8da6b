"""Where each of an env's `models` lies in the spaces that they all share."""

from collections.abc import Callable, Sequence

import numpy as np
from gymnasium.spaces import Box

from aht_gym._utils import limits
from aht_gym._utils.errors import InputError, whole_number
from aht_gym.catalog.entries import EVERY_ENTRY
from aht_gym.envs.common.options import Options
from aht_gym.files.loading import ProblemSource
from aht_gym.observations.experiments import FEATURES, OWN_FEATURES
from aht_gym.observations.observers import observation_space

_OF_THE_EPISODE = np.arange(FEATURES) >= OWN_FEATURES  # all that a missing experiment's row shows


class Frame:
    """Turns one model's observations and actions into the env's, and back.

    Args:
        options: With the model's own problem.
        index: Its place in `models`, or None if the env was given one `model`.
        space, experiments, classes: The env's observation space, and the most that any model has.
    """

    def __init__(
        self, options: Options, index: int | None, space: Box, experiments: int, classes: int
    ) -> None:
        self.options = options
        self.index = index
        self.space = space
        self._width = space.shape[0]
        self.experiments = experiments
        model = options.problem.model
        self._table = model.likelihoods.ravel()
        self._places = np.arange(model.shape[1])  # of its own actions among the env's
        self.actions = experiments
        if options.decision == "agent":
            self.actions += classes + 1
            declarations = experiments + np.arange(len(model.labels))
            self._places = np.r_[self._places, declarations, self.actions - 1]
        self.own_actions = np.zeros(self.actions, np.int64)  # one that it lacks acts as action 0
        self.own_actions[self._places] = np.arange(len(self._places))

    def observations(self, own: np.ndarray) -> np.ndarray:
        """With the table after a vector, or with an illegal row for each missing experiment."""
        width = own.shape[1]
        if width == self._width:
            return own
        shown = np.empty((len(own), *self.space.shape), np.float32)
        shown[:, :width] = own
        shown[:, width:] = self._table if own.ndim == 2 else own[:, :1] * _OF_THE_EPISODE
        return shown

    def masks(self, own: np.ndarray) -> np.ndarray:
        legal = np.zeros((len(own), self.actions), dtype=bool)
        legal[:, self._places] = own
        return legal

    def own_choice(self, choice: np.ndarray) -> np.ndarray:
        """From the env's actions [n], or their probabilities [n, actions]."""
        if choice.ndim == 1:
            return self.own_actions[choice]
        own = choice.take(self._places, axis=1)
        own[:, 0] = choice[:, self.own_actions == 0].sum(axis=1)
        return own


def frames_for(each: Sequence[Options], numbered: bool, observe_table: bool) -> list[Frame]:
    """From the options of `each` model. They are `numbered` if the env was given `models`."""
    problems = [options.problem for options in each]
    spaces = [observation_space(problem, each[0].observation) for problem in problems]
    if each[0].observation == "experiments":
        if observe_table:
            raise InputError("observe_table is for a vector. The rows already describe the model.")
        space = max(spaces, key=lambda space: space.shape)
    else:
        sizes = [f"{x.model}, seen as {y.shape}" for x, y in zip(problems, spaces, strict=True)]
        if other := next((size for size in sizes if size != sizes[0]), None):
            raise InputError(
                f"Models 0 and {sizes.index(other)} differ in size: {sizes[0]}, and {other}. Give "
                "models of one shape, or pass observation='experiments', which serves any."
            )
        table = (0, problems[0].model.likelihoods.size * observe_table)
        low = np.pad(np.min([space.low for space in spaces], axis=0), table)
        high = np.pad(np.max([space.high for space in spaces], axis=0), table, constant_values=1)
        space = Box(low, high)
    experiments = max(problem.model.shape[1] for problem in problems)
    classes = max(len(problem.model.labels) for problem in problems)
    return [
        Frame(options, k if numbered else None, space, experiments, classes)
        for k, options in enumerate(each)
    ]


def read_models(
    options_of: Callable[[ProblemSource], Options],
    model: ProblemSource | None,
    models: Sequence[ProblemSource],
) -> list[Options]:
    """From the env's arguments. `options_of` reads all the others, for one model."""
    is_of_the_id = model is None or (isinstance(model, str) and model in EVERY_ENTRY)
    if not (is_of_the_id and isinstance(models, list | tuple) and models):
        raise InputError("Give either one `model`, or a list of `models` that is not empty.")
    whole_number("The number of models", len(models), 1, limits.MODELS)
    each = []
    cells = 0
    for k, source in enumerate(models):
        try:
            each.append(options_of(source))
        except InputError as error:
            error.add_note(f"This was in reading models[{k}].")
            raise
        cells += each[k].problem.model.likelihoods.size
        whole_number(f"M·U·Y, over the first {k + 1:,} models,", cells, 1, limits.CELLS_OF_MODELS)
    if each[0].other_outcomes:
        raise InputError(f"{each[0].other_outcomes} is for one `model`, not for `models`.")
    return each
