import numpy as np
import pytest
from scipy.special import rel_entr

from aht_gym import Problem, SequentialProblem, catalog, load_problem
from aht_gym.core.state import State
from aht_gym.core.transitions import transitions_of
from aht_gym.strategies.greedy import ExtrinsicDivergence, InformationGain
from aht_gym.strategies.paper import Adaptive, Chernoff
from aht_gym.strategies.stopping_rules import free_test_left
from support import literal_das, small_problem


def random_beliefs(problem, concentration=0.5, count=300):
    return np.random.default_rng(0).dirichlet(np.full(problem.model.shape[0], concentration), count)


def choices(policy, beliefs):
    return policy.choose(State.at(np.log(beliefs).T, 0)).tolist()


@pytest.mark.parametrize("symmetric", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_das_is_the_papers_rule(seed, symmetric):
    problem = small_problem(seed, symmetric=symmetric)
    beliefs, tilt = random_beliefs(problem), 0.1 + seed / 10
    expected = [literal_das(problem, tilt)(belief, 0).argmax() for belief in beliefs]
    assert choices(Adaptive(problem, tilt), beliefs) == expected


def test_das_is_not_blind_at_a_tilt_of_one():
    policy = Adaptive(load_problem("two-sensor", horizon=20))
    assert policy.tilt == 1
    assert choices(policy, np.array([[0.4, 0.4, 0.2], [0.4, 0.2, 0.4]])) == [0, 1]


@pytest.mark.parametrize("rule", [Adaptive, Chernoff, ExtrinsicDivergence, InformationGain])
def test_rules_see_through_underflow_and_break_ties_low(rule):
    log_belief = np.array([[0, -5000, -5001], [0, -5001, -5000], [0, -9 - 1e-12, -9]]).T
    assert rule(load_problem("two-sensor")).choose(State.at(log_belief, 0)).tolist() == [0, 1, 0]


@pytest.mark.parametrize("concentration", [0.15, 2.0])
@pytest.mark.parametrize("seed", range(4))
def test_the_greedy_rules_maximise_their_definitions(seed, concentration):
    problem = Problem(catalog.random_model(5, 6, 3, seed, spread=1.0))
    p, beliefs = problem.model.likelihoods, random_beliefs(problem, concentration)
    picks = zip(
        choices(ExtrinsicDivergence(problem), beliefs),
        choices(InformationGain(problem), beliefs),
        strict=True,
    )
    for belief, (ejs, gain) in zip(beliefs, picks, strict=True):
        others = [np.average(np.delete(p, i, 0), 0, np.delete(belief, i)) for i in range(5)]
        for pick, against in ((ejs, others), (gain, np.average(p, 0, belief))):
            scores = belief @ rel_entr(p, against).sum(axis=2)
            assert scores[pick] >= scores.max() * (1 - 1e-5)


def test_das_picks_alike_alone_and_in_a_batch_where_costs_differ():
    problem = load_problem("four-sensor-costs")
    policy, beliefs = Adaptive(problem, 0.5), random_beliefs(problem, count=40)
    assert [choices(policy, belief[None])[0] for belief in beliefs] == choices(policy, beliefs)


def test_a_free_test_is_left_until_its_uses_are_spent():
    model = catalog.random_model(3, 4, 2).replace(max_uses=2)
    problem = SequentialProblem(model, budget=3, costs=[1, 0, 2, 0])
    state = transitions_of(problem).start(200)
    state.uses[:] = np.random.default_rng(0).integers(3, size=(200, 4))
    state.spent[:] = 3
    assert (free_test_left(problem, state) == (state.uses[:, [1, 3]] < 2).any(axis=1)).all()
