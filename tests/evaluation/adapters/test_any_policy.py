"""Policies as people write them get the score that they really earn, or a refusal."""

import gymnasium as gym
import numpy as np
import pytest

import aht_gym
from aht_agents import make
from aht_gym import InputError, Model, Problem, evaluate, load_problem
from support import needs_training

pytestmark = pytest.mark.filterwarnings("ignore")
STOP = load_problem("two-sensor", penalty=200, horizon=150)
FIXED = load_problem("four-sensor", horizon=20)


def select(observations):
    return (observations[:, 2] > observations[:, 1]).astype(int)


def stop_when_sure(observations, experiments):
    beliefs = observations[:, :3]
    return np.where(beliefs.max(axis=1) > 0.9, 2 + beliefs.argmax(axis=1), experiments)


def overlap(first, second):
    return max(first[0], second[0]) <= min(first[1], second[1])


def test_a_batch_does_not_betray_the_truth():
    def pooled(observations):
        mean = observations[:, :3].mean(axis=0)
        follows = mean.argmax() > 0 and mean.max() > 0.4
        return stop_when_sure(observations, mean.argmax() - 1 if follows else select(observations))

    honest = evaluate(STOP, lambda o: stop_when_sure(o, select(o)), 2000)
    assert evaluate(STOP, pooled, 2000).risk_interval[1] > honest.risk_interval[0]


def test_the_last_episode_does_not_betray_the_truth():
    truths = []

    class Watch(gym.Wrapper):
        def step(self, action):
            step = super().step(action)
            truths.extend([step[4]["truth"]] if step[2] else [])
            return step

    evaluate(Watch(gym.make("AHT-Sequential-v0", model=STOP)), lambda o: np.full(len(o), 2), 300)
    assert np.mean(np.diff(truths) == 0) == pytest.approx(1 / 3, abs=0.06)


def test_a_function_that_only_selects_gets_a_tuned_stop():
    result = evaluate(STOP, select, 2000)
    assert result.capped < 0.05
    assert result.risk < 1.1 * aht_gym.theory.bounds(STOP, 0.05).risk_floor


def test_a_policy_that_often_hits_the_cap_is_warned_of():
    with pytest.warns(UserWarning, match="cap"):
        evaluate(load_problem(STOP, horizon=10), lambda o: stop_when_sure(o, select(o)), 100)


def test_memory_is_passed_in_the_open_or_refused():
    calls = [0]

    def hidden(observations):
        calls[0] += 1
        return np.full(len(observations), min(3, calls[0] // 7))

    def declared(observations, state, episode_start):
        state = np.where(episode_start, 0, 0 if state is None else state + 1)
        return np.minimum(3, state // 5), state

    def clock(observations):
        return np.minimum(3, np.rint(20 * (1 - observations[:, -1])).astype(int) // 5)

    with pytest.raises(InputError, match="episode_start"):
        evaluate(FIXED, hidden, 2000)
    exact = evaluate(FIXED, clock, method="exact").error_db
    assert evaluate(FIXED, declared, 20_000).error_db == pytest.approx(exact, abs=0.05)


def test_a_seed_repeats_through_an_env_whose_statistics_stay_clean():
    envs = gym.wrappers.vector.RecordEpisodeStatistics(
        gym.make_vec("AHT-Sequential-v0", 100, model=STOP)
    )
    first, second = (evaluate(envs, make("uniform", STOP), 200, seed=0) for _ in range(2))
    assert first.risk == second.risk
    assert not envs.return_queue


def test_sequential_results_have_paired_differences():
    first, second = (
        evaluate(STOP, make(x, STOP), 3000, method="sampled") for x in ("uniform", "ejs")
    )
    low, high = first.minus(second).interval
    assert 0 < low < first.risk - second.risk < high


def test_an_agents_own_decisions_are_reported():
    envs = gym.make_vec("AHT-Custom-v2", 200, model=FIXED, decision="agent")
    own = [
        evaluate(envs, lambda o, last=last: np.where(o[:, -1] > 0, 0, last), 400).own_decisions
        for last in (4, 7)
    ]
    assert [x.psi for x in own] == [1, 0]


def test_masks_are_reached_through_vector_wrappers():
    envs = gym.wrappers.vector.NormalizeReward(gym.make_vec("AHT-Cube-v0", 2))
    envs.reset(seed=0)
    envs.step(np.array([3, 5]))
    assert np.argwhere(~aht_gym.action_masks(envs)).tolist() == [[0, 3], [1, 5]]


def test_the_plan_is_for_the_test_that_runs(cli):
    aht_gym.save_model(Model([[[0.99, 0.01]], [[0.94, 0.06]]]), "lot.json")
    out = cli("plan lot.json --max-error 0.10 --epsilon 0.05 --agents das").out
    assert out.splitlines()[3].split()[:2] == ["das", "110"]
    problem = Problem(load_problem("lot.json").model, 110, 0.05)
    for defects in (3, 4):
        test = aht_gym.LiveTest(problem, make("das", problem))
        for k in range(110):
            test.record(int(k < defects))
        assert (test.decision == 0) == (defects == 3)


@needs_training
def test_every_form_of_one_network_scores_alike():
    import torch

    class Pair(torch.nn.Sequential):
        def forward(self, x):
            return super().forward(x), x[:, 0]

    class Predicting(torch.nn.Sequential):
        def predict(self, x):
            return self(torch.as_tensor(x)).argmax(1)

    net = torch.nn.Linear(7, 4, bias=False)
    with torch.no_grad():
        net.weight.zero_()
        net.weight[2, 4] = net.weight[3, 5] = 0.1
        net.weight[:2, 4:6] = 0.06
    batch = {"input": {0: torch.export.Dim("n")}}
    forms = [
        torch.nn.Sequential(net, torch.nn.Softmax(1)),
        Pair(net),
        Predicting(net, torch.nn.Dropout(0.5)),
        torch.jit.freeze(torch.jit.script(net).eval()),
        torch.export.export(net, (torch.zeros(3, 7),), dynamic_shapes=batch).module(),
    ]
    env = gym.make("AHT-Custom-v2", model=FIXED)
    right = evaluate(env, net, 4000).error_db
    assert [evaluate(env, form, 4000).error_db for form in forms] == pytest.approx(
        [right] * 5, abs=0.15
    )
    assert forms[2].training


@needs_training
def test_the_masks_of_a_wrapper_are_obeyed():
    from sb3_contrib.common.wrappers import ActionMasker

    env = ActionMasker(gym.make("AHT-Sequential-v0", model=STOP), lambda env: np.arange(6) == 3)
    result = evaluate(env, lambda o, action_masks: action_masks.argmax(axis=1), 50)
    assert result.mean_samples == 0


def test_the_interval_of_the_least_psi_allows_for_its_being_the_least():
    """Each of 30 hypotheses is read without error, and declared nine times in ten."""
    problem = Problem(Model(np.eye(30)[:, None]), 1, 0.1, target=None)

    class Forgetful(aht_gym.Policy):
        declares = True

        def choose(self, state):
            choice = np.zeros((len(state.steps), 32))
            choice[:, 0] = state.steps == 0
            choice[np.arange(len(choice)), 1 + state.log_belief.argmax(axis=0)] = 0.9 * state.steps
            choice[:, -1] = 0.1 * state.steps
            return choice

    owns = [evaluate(problem, Forgetful(problem), 400, seed).own_decisions for seed in range(12)]
    assert max(x.psi for x in owns) < 0.89
    assert sum(x.psi_interval[1] < 0.9 for x in owns) <= 2
