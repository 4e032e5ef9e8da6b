"""Nothing is guessed of a network, and each remedy that a refusal names works."""

import gymnasium as gym
import numpy as np
import pytest

from aht_agents import make
from aht_gym import InputError, evaluate, load_problem, theory

torch = pytest.importorskip("torch")
pytestmark = pytest.mark.filterwarnings("ignore")


def constant(inputs, logits):
    network = torch.nn.Linear(inputs, len(logits))
    torch.nn.init.zeros_(network.weight)
    network.bias.data = torch.tensor(logits, dtype=torch.float32)
    return network


def two_sensor(**options):
    return gym.make("AHT-TwoSensor-v2", horizon=100, **options)


def test_a_width_that_fits_two_observations_is_refused_until_one_is_named():
    env = two_sensor(observation="counts")
    torch.manual_seed(0)
    network = torch.nn.Linear(7, 2)
    with pytest.raises(InputError, match=r"'belief'.*'counts'.*evaluate\(env, agent\)"):
        evaluate(env.unwrapped.problem, network, 300)
    named = evaluate(env.unwrapped.problem, network, 300, observation="counts")
    assert evaluate(env, network, 300) == named


def test_validation_chooses_the_draw_of_a_near_fair_coin_and_says_so():
    env = two_sensor()
    coin = constant(7, [0.01, 0])
    chosen = evaluate(env, coin, 4_000)
    uniform = evaluate(env, make("uniform", env.unwrapped.problem), 4_000)
    assert chosen.deterministic is False
    assert chosen.error_db == pytest.approx(uniform.error_db, abs=0.3)
    assert evaluate(env, coin, 4_000, deterministic=True).error_db > chosen.error_db + 3


def test_validation_chooses_the_likeliest_action_of_a_timid_das():
    network = constant(7, [0, 0])
    network.weight.data[0, 4] = network.weight.data[1, 5] = 0.001
    assert evaluate(two_sensor(), network, 4_000).deterministic is True


def test_masks_apply_to_the_outputs():
    env = gym.make("AHT-FaultDiagnosis-v0", decision="rule")
    count = env.action_space.n

    def last_legal(seen, action_masks):
        return (action_masks[:, :count] * np.arange(1, count + 1)).argmax(axis=1)

    network = constant(env.observation_space.shape[0], list(range(count)))
    scores = [evaluate(env, x, 500, deterministic=True).risk for x in (network, last_legal)]
    assert scores[0] == scores[1]


def test_an_agent_with_no_forward_is_told_which_part_to_pass():
    agent = torch.nn.Module()
    agent.critic = torch.nn.Linear(7, 1)
    agent.actor = constant(7, [0, 0])
    with pytest.raises(InputError, match=r"agent.actor"):
        evaluate(two_sensor(), agent, 300)
    env = two_sensor()
    coin = evaluate(env, make("uniform", env.problem)).error_db
    assert evaluate(
        env, agent.actor, method="exact", deterministic=False
    ).error_db == pytest.approx(coin, abs=1e-4)


def test_a_name_is_told_how_to_become_an_agent():
    with pytest.raises(InputError, match=r"aht_agents.make\('das', problem\)"):
        evaluate(two_sensor(), "das")


def test_a_normaliser_must_have_seen_data():
    env = gym.wrappers.NormalizeObservation(gym.make("AHT-TwoSensor-v2", horizon=5))
    with pytest.raises(InputError, match=r"seen no data.*obs_rms"):
        evaluate(env, constant(7, [0, 0]), 20)
    trained_in = gym.wrappers.NormalizeObservation(gym.make("AHT-TwoSensor-v2", horizon=5))
    trained_in.reset(seed=0)
    for action in (0, 1, 0):
        trained_in.step(action)
    env.obs_rms = trained_in.obs_rms
    assert evaluate(env, constant(7, [0, 0]), 20) == evaluate(trained_in, constant(7, [0, 0]), 20)


def test_the_remedy_for_an_exact_score_behind_wrappers():
    def greedy(seen):
        return (seen[:, 1] > seen[:, 2]).astype(int)

    plain = gym.make("AHT-TwoSensor-v2", horizon=10)
    wrapped = gym.wrappers.TransformObservation(plain, np.negative, None)
    with pytest.raises(InputError, match="a function that applies them"):
        evaluate(wrapped, greedy, method="exact")
    exact = evaluate(plain, lambda seen: greedy(-seen), method="exact")
    low, high = evaluate(wrapped, greedy, 1_000).error_db_interval
    assert low <= exact.error_db <= high


def test_a_small_score_asks_the_network_for_under_twice_the_rows_that_it_needs():
    rows = []
    network = constant(7, [0.01, 0, 0, 0])
    network.register_forward_pre_hook(lambda _, inputs: rows.append(len(inputs[0])))
    evaluate(gym.make("AHT-FourSensor-v2"), network, 1_000)
    assert sum(rows) < 2 * 1_000 * 200


def test_the_confidence_rate_takes_an_env_and_a_network():
    env = gym.make("AHT-TwoSensor-v2", horizon=20, observation="counts")
    problem = load_problem("two-sensor", horizon=20)
    ours = theory.confidence_rate(env, constant(7, [0, 0]), deterministic=False)
    uniform = theory.confidence_rate(problem, make("uniform", problem))
    assert ours[0].value == pytest.approx(uniform[0].value, rel=0.05)
