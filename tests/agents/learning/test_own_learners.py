"""What other people's Stable-Baselines3 runs are given: a policy class, a callback and curves."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.vec_env import VecEnvWrapper, VecNormalize

import aht_agents
from aht_agents import ExperimentPolicy, SB3VecEnv, ScoreCallback, ScoreLog
from aht_gym import InputError, Model, action_masks, evaluate, load_problem


def envs(env_id="AHT-FourSensor-v2", **options):
    return SB3VecEnv(env_id, 64, preset="train", observation="experiments", **options)


@pytest.mark.parametrize("algorithm", [PPO, A2C, MaskablePPO])
def test_the_shared_policy_trains_saves_and_respects_limits(algorithm):
    env = envs("AHT-FaultDiagnosis-v0")
    settings = {} if algorithm is A2C else {"batch_size": 256, "n_epochs": 1}
    algorithm(ExperimentPolicy, env, n_steps=4, **settings).learn(512).save("model")
    model = algorithm.load("model")
    observations = env.reset()
    for _ in range(4):
        actions, _ = model.predict(observations)
        assert action_masks(env)[np.arange(64), actions].all()
        observations = env.step(actions)[0]


def test_the_same_weights_run_on_a_model_of_another_size():
    small = PPO(ExperimentPolicy, envs(horizon=10))
    large = PPO(ExperimentPolicy, envs("AHT-Custom-v2", model="anomaly-medium", horizon=10))
    large.policy.load_state_dict(small.policy.state_dict())
    assert large.predict(large.env.reset())[0].max() > 3


def test_the_shared_policy_names_the_observation_that_it_needs():
    with pytest.raises(InputError, match="observation='experiments'"):
        PPO(ExperimentPolicy, SB3VecEnv("AHT-FourSensor-v2", 2))


@pytest.mark.heavy
def test_the_callback_follows_the_score_and_keeps_the_best():
    env = envs(horizon=20)
    scores = ScoreCallback(8_000, 2_000, "best")
    model = PPO(ExperimentPolicy, env, 3e-3, n_steps=32, batch_size=1024, n_epochs=2, gamma=1.0)
    model.set_random_seed(0)
    model.learn(24_000, scores)
    errors = [row["error_db"] for row in scores.history]
    uniform = evaluate(env.problem, aht_agents.make("uniform", env.problem))
    assert errors[scores.best] == min(errors) < uniform.error_db
    kept = evaluate(env.problem, PPO.load("best"), 4_000, method="sampled")
    assert kept.error_db == pytest.approx(min(errors), abs=0.15)
    aht_agents.plot_learning_curves(scores, "curve.png")
    assert Path("curve.png").stat().st_size > 10_000
    with pytest.raises(InputError, match="exists"):
        ScoreCallback(best_model_path="best")


def test_masks_that_a_wrapper_sets_through_env_method_are_seen():
    class OnlyFirst(VecEnvWrapper):
        def reset(self):
            return self.venv.reset()

        def step_wait(self):
            return self.venv.step_wait()

        def env_method(self, name, *arguments, **keywords):
            answer = self.venv.env_method(name, *arguments, **keywords)
            return [x & (np.arange(4) == 0) for x in answer] if name == "action_masks" else answer

    masks = action_masks(OnlyFirst(SB3VecEnv("AHT-FourSensor-v2", 2)))
    assert masks.tolist() == [[True, False, False, False]] * 2


def test_the_fast_env_keeps_info_constant():
    env = SB3VecEnv("AHT-FourSensor-v2", 2, info="constant")
    env.reset()
    assert {"outcome", "decision", "truth"} <= set(env.step(np.zeros(2, int))[3][0])


@pytest.mark.heavy
def test_shared_ppo_learns_where_random_play_earns_nothing(tmp_path):
    problem = load_problem("location-medium")
    aht_agents.train(problem, tmp_path, algo="shared-ppo", steps=400_000)
    result = evaluate(problem, aht_agents.make(tmp_path, problem), 500)
    assert result.feasible and result.error_db < -70  # uniform is infeasible, and info-gain has −81


def test_the_shared_policy_refuses_rows_that_were_normalised_and_its_remedy_works():
    small = {"n_steps": 4, "batch_size": 256, "n_epochs": 1}
    with pytest.raises(InputError, match="norm_obs=False"):
        PPO(ExperimentPolicy, VecNormalize(envs(horizon=10)), **small).learn(512)
    PPO(ExperimentPolicy, VecNormalize(envs(horizon=10), norm_obs=False), **small).learn(512)


def test_the_shared_policy_uses_or_refuses_each_argument():
    env = envs(horizon=10)

    def size(**arguments):
        policy = PPO(ExperimentPolicy, env, policy_kwargs=arguments).policy
        return sum(x.numel() for x in policy.parameters())

    assert size(net_arch=[8]) < size(net_arch={"pi": [8], "vf": [16]}) < size()
    with pytest.raises(InputError, match="features_extractor_kwargs"):
        size(features_extractor_kwargs={"features_dim": 8})
    with pytest.raises(InputError, match="DQN"):
        DQN(ExperimentPolicy, env)


def test_the_callback_counts_on_and_restores_the_statistics_with_the_weights():
    env = VecNormalize(SB3VecEnv("four-sensor", 32, horizon=20, reward="confidence"))
    scores = ScoreCallback(1_024, 500, "best")
    model = PPO("MlpPolicy", env, 3e-2, n_steps=32, batch_size=512, n_epochs=2, seed=0)
    model.learn(2_048, scores).learn(2_048, scores)
    assert [row["steps"] for row in scores.history] == [1_024, 2_048, 3_072, 4_096]
    env.obs_rms.mean += 5
    scores.restore_best()
    loaded = VecNormalize.load("best.vecnormalize.pkl", env.venv)
    for where, agent in ((env, model), (loaded, PPO.load("best"))):
        again = ScoreLog(where, 500).add(agent, 0)
        assert again["error_db"] == scores.history[scores.best]["error_db"]
    assert pickle.loads(pickle.dumps(scores)).history == scores.history


@pytest.mark.heavy
def test_the_callback_scores_under_the_envs_true_model():
    stated = load_problem("two-sensor", penalty=100, horizon=30)
    useless = Model(np.full((3, 2, 2), 0.5), experiments=stated.model.experiments)
    risks = []
    for truth in (None, useless):
        scores = ScoreCallback(episodes=500, deterministic=False)
        env = SB3VecEnv(stated, 8, true_model=truth, decision="rule")
        PPO("MlpPolicy", env, n_steps=8, seed=0).learn(64, scores)
        risks.append(scores.history[0]["risk"])
    assert risks[0] + 10 < risks[1]
    assert risks[1] > 100 * 2 / 3  # no reading tells anything


def test_a_name_builds_the_newest_env():
    options = SB3VecEnv("coding-easy", 2).native.scoring_options()
    assert (options.reward, options.threshold) == ("loss", "balanced")
