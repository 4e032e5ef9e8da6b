"""An agent's episodes as a Minari data set, for offline learning."""

import os
import re
import shutil
import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any
from unittest.mock import patch

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec

from aht_agents.agent import Agent
from aht_agents.making import make
from aht_gym._utils import limits
from aht_gym._utils.errors import InputError, whole_number
from aht_gym._utils.extras import require
from aht_gym._utils.progress import metered
from aht_gym.catalog.ids import GENERIC_IDS
from aht_gym.core.policy import sample_actions
from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.streams import Purpose, check_seed, episode_streams, family_of
from aht_gym.core.transitions import transitions_of
from aht_gym.files.model_file import to_document
from aht_gym.files.writing import check_writable
from aht_gym.scorecards.table import kind_of

if TYPE_CHECKING:
    from minari.data_collector import EpisodeBuffer

_BATCH = 256
_REFERENCE_EPISODES = 1024
_ROOT = "MINARI_DATASETS_PATH"


def record(
    agent: Agent,
    episodes: int,
    dataset_id: str,
    root: Path | None,
    seed: int,
    overwrite: bool,
    **options: Any,
) -> tuple[Path, int]:
    """Write the data set under `root`, by default Minari's own. Returns its folder and its steps.

    `options` are the env's. Each episode's seed, given to that env, brings its random numbers back.
    """
    require("minari", "minari")
    import minari

    if not re.fullmatch(r"([-\w]{2,}/)*[-\w]+-v\d+", dataset_id, re.ASCII):
        raise InputError(f"A data set's id looks like aht/two-sensor/das-v0, not {dataset_id!r}.")
    root = Path(root or os.environ.get(_ROOT) or Path.home() / ".minari" / "datasets").absolute()
    folder = root / dataset_id
    problem = agent.problem
    if any(folder.glob("*")) and not (folder / "data" / "metadata.json").exists():
        raise InputError(f"{folder} exists, and is no Minari data set. Choose another id.")
    check_writable(folder / "data" / "metadata.json", overwrite)
    env_id = GENERIC_IDS[problem.kind]
    env = gym.make(env_id, model=to_document(problem), info="constant", **options)
    spec = env.spec
    assert spec is not None
    episodes = whole_number(
        "The number of episodes", episodes, 1, limits.RECORDED_STEPS // problem.horizon
    )
    key = (check_seed(seed), Purpose.RECORDING)
    firsts = metered("recording", range(0, episodes, _BATCH))
    buffers = (x for k in firsts for x in _play(spec, agent, key, k, min(_BATCH, episodes - k)))
    references = _reference_scores(spec, problem, seed)
    root.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=root, prefix=".") as scratch, warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* is set to None")  # of an author, and the like
        with patch.dict(os.environ, {_ROOT: scratch}):  # Minari takes its folder from there alone
            message = f"{episodes:,} episodes of {agent.name}, recorded by aht-gym."
            made = minari.create_dataset_from_buffers(
                dataset_id, [], env, algorithm_name=agent.name, description=message, **references
            )
            made.storage.update_episodes(buffers)
            steps = made.storage.total_steps
        folder.mkdir(parents=True, exist_ok=True)
        for note in Path(scratch).rglob("namespace_metadata.json"):
            place = root / note.relative_to(scratch)
            if not place.exists():
                shutil.copy(note, place)
        data = folder / "data"  # all that is Minari's: anything beside it is someone else's
        if data.exists():
            data.rename(Path(scratch, ".replaced"))
        Path(scratch, dataset_id, "data").rename(data)
    return folder, int(steps)


def _reference_scores(spec: EnvSpec, problem: BaseProblem, seed: int) -> dict[str, float]:
    """The mean returns of `uniform` and of the default baseline, which Minari normalises by.

    The `decision` reward has the mean of `expected`, which is far less noisy.
    """
    reward = gym.make(spec).get_wrapper_attr("reward").replace("decision", "expected")
    spec = replace(spec, kwargs=spec.kwargs | {"reward": reward})

    def mean_return(name: str) -> float:
        key = (seed, Purpose.CALIBRATION)
        episodes = _play(spec, make(name, problem), key, 0, _REFERENCE_EPISODES)
        return float(np.mean([episode.rewards.sum() for episode in episodes]))

    return {
        "ref_min_score": mean_return("uniform"),
        "ref_max_score": mean_return(kind_of(problem).default_agent(problem)),
        "num_episodes_average_score": _REFERENCE_EPISODES,
    }


def _play(
    spec: EnvSpec, agent: Agent, key: tuple[int, ...], first: int, count: int
) -> Iterator["EpisodeBuffer"]:
    from minari.data_collector import EpisodeBuffer

    envs: Any = gym.make_vec(spec.id, count, **spec.kwargs)
    seed = family_of(key) // 4 + first
    action_streams = episode_streams((*key, 1), first, count)
    player = agent.policy.player()
    blank = envs.episodes.blank_info
    seen = [envs.reset(seed=seed)[0]]
    state = envs.episodes.state
    if agent.policy.needs_counts and state.seen is None:  # the env then keeps them up
        counting = transitions_of(agent.problem).start(count, counts=True)
        state.uses, state.seen = counting.uses, counting.seen
    steps = []
    lengths = np.zeros(count, np.int64)
    while not lengths.all():
        choice = player(envs.episodes.state)
        actions = sample_actions(choice, action_streams)
        observations, rewards, ended, _, info = envs.step(actions)
        seen.append(observations)
        steps.append((actions, rewards, ended, *(info[key] for key in blank)))
        lengths[ended & (lengths == 0)] = len(steps)
    observations = np.array(seen)
    actions, rewards, ended, *entries = map(np.array, zip(*steps, strict=True))
    for k, length in enumerate(lengths.tolist()):
        yield EpisodeBuffer(
            seed=seed + k,
            observations=observations[: length + 1, k],
            actions=actions[:length, k],
            rewards=rewards[:length, k],
            terminations=ended[:length, k],
            truncations=np.zeros(length, dtype=bool),
            infos={
                name: np.append(blank[name], x[:length, k])
                for name, x in zip(blank, entries, strict=True)
            },
        )
