from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from aht_agents import make
from aht_gym import evaluate

pytestmark = [pytest.mark.heavy, pytest.mark.filterwarnings("ignore:.* is set to None")]


@pytest.fixture(autouse=True)
def minari(tmp_path, monkeypatch):
    import minari

    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "data"))
    return minari


def test_das_is_cloned_from_a_recording(cli, minari):
    from sklearn.ensemble import HistGradientBoostingClassifier

    record = "record four-sensor --horizon 30 --agent das --episodes 300 --json"
    data = minari.load_dataset(cli(record).json["dataset_id"])
    assert (data.total_episodes, data.total_steps) == (300, 9000)
    seen = np.concatenate([episode.observations[:-1] for episode in data])
    clone = HistGradientBoostingClassifier(max_iter=30)
    clone.fit(np.c_[seen, seen[:, 4] - seen[:, 5]], np.concatenate([x.actions for x in data]))
    problem = data.recover_environment().unwrapped.problem
    ours = evaluate(problem, lambda x: clone.predict(np.c_[x, x[:, 4] - x[:, 5]]), 8192)
    assert ours.error_db == pytest.approx(
        evaluate(problem, make("das", problem)).error_db, abs=0.05
    )
    assert "--force" in cli(record, code=2).err
    cli(record.replace("300", "2") + " --force")
    assert minari.load_dataset(data.id).total_episodes == 2
    assert not list(Path("data").glob(".*"))


@pytest.mark.parametrize(
    "problem", ["two-sensor --horizon 7 --agent ors", "two-sensor --penalty 99 --agent chernoff"]
)
def test_a_recorded_episode_plays_again_from_its_seed(cli, minari, problem):
    data = minari.load_dataset(cli(f"record {problem} --episodes 5 --json").json["dataset_id"])
    env = data.recover_environment()
    for episode, notes in zip(data, data.storage.get_episode_metadata(range(5)), strict=True):
        env.reset(seed=int(notes["seed"]))
        steps = [env.step(action) for action in episode.actions]
        np.testing.assert_array_equal([step[0] for step in steps], episode.observations[1:])
        assert [step[1] for step in steps] == episode.rewards.tolist() and steps[-1][2]
        assert steps[-1][4] == {key: values[-1] for key, values in episode.infos.items()}


@pytest.mark.parametrize("env_id", ["AHT-TwoSensor-v2", "AHT-Sequential-TwoSensor-v0"])
@pytest.mark.parametrize("seed", [None, 3])
def test_minaris_own_collector(minari, env_id, seed):
    env = minari.DataCollector(gym.make(env_id, horizon=5, info="constant"), record_infos=True)
    for _ in range(3):
        env.reset(seed=seed)
        while not env.step(0)[2]:
            pass
    env.create_dataset("own/probe-v0")
    episodes = list(minari.load_dataset("own/probe-v0"))
    assert len(episodes) == 3 and all(
        x.infos["truth"][0] < 0 <= x.infos["truth"][-1] for x in episodes
    )


def test_a_relative_folder_reference_scores_and_a_sequential_id(cli, minari, monkeypatch):
    made = cli("record two-sensor --penalty 99 --agent ejs --episodes 200 --out here --json").json
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(Path("here").resolve()))
    data = minari.load_dataset(made["dataset_id"])
    assert "sequential" in data.id
    low, high = (data.storage.metadata[f"ref_{end}_score"] for end in ("min", "max"))
    assert -99 < low < high < 0
