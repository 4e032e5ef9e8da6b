"""The agent that needs no training."""

import json
from pathlib import Path

import pytest

from aht_agents import make, pretrained, train
from aht_gym import InputError, catalog, evaluate, load_problem
from support import ROOT, needs_training, run_python

pytestmark = pytest.mark.filterwarnings("ignore")
CODING = load_problem(catalog.feedback_coding(6, 0.13, 0.27), horizon=25, target=None)


def test_the_weights_win_where_they_are_better():
    agent = make("pretrained", CODING)
    ours = evaluate(CODING, agent, 4_000)
    assert agent.details["winner"].startswith("weights")
    for name in ("info-gain", "ejs", "das"):
        assert ours.minus(evaluate(CODING, make(name, CODING), 4_000)).interval[1] < 0


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.heavy
def test_an_error_that_a_small_sample_cannot_resolve_is_not_dropped_for_that(seed):
    """A rare alarm decides these episodes. Poor rules that ignore it are resolved first."""
    problem = load_problem("rare-alarm")
    winner = make("pretrained", problem, seed=seed)
    assert evaluate(problem, winner, 20_000).error_db < -26


def test_the_choice_follows_from_the_seed_and_needs_no_torch():
    code = (
        "import json, sys, aht_agents, aht_gym\n"
        "problem = aht_gym.load_problem('group-easy', horizon=20)\n"
        "print(json.dumps(aht_agents.make('pretrained', problem, seed=3).choice))\n"
        "assert 'torch' not in sys.modules"
    )
    here = make("pretrained", load_problem("group-easy", horizon=20), seed=3).choice
    assert json.loads(run_python("-c", code)) == here


@pytest.mark.parametrize(
    "aim", [{"penalty": 100}, {"budget": 4, "max_uses": 2}, {"horizon": 4, "max_uses": 2}]
)
@pytest.mark.heavy
def test_where_the_weights_do_not_serve_it_is_the_race_alone(aim):
    problem = load_problem("four-sensor", **aim)
    agent = make("pretrained", problem)
    assert "weights" not in agent.details["winner"]
    ours, usual = (evaluate(problem, x, 4_000).rank[1] for x in (agent, make("info-gain", problem)))
    assert ours <= usual + 0.02 * abs(usual)


@pytest.mark.heavy
def test_a_log_resumes_after_the_weights_have_changed(cli, monkeypatch):
    line = "run coding-medium --agent pretrained --json --log"
    outcome = load_problem("coding-medium").model.outcomes
    typed = [f"{outcome[k % 3 > 0]}\n" for k in range(12)]
    whole = cli(f"{line} a.jsonl", code=1, typed="".join(typed)).lines
    cli(f"{line} b.jsonl", code=1, typed="".join(typed[:4]))
    assert "arrays" in json.loads(Path("b.jsonl").read_text().splitlines()[0])["choice"]
    monkeypatch.setattr(pretrained, "race", lambda *_: {"winner": "uniform"})
    assert cli(f"{line} b.jsonl", code=1, typed="".join(typed[4:])).lines == whole[4:]


def test_the_commands_take_it_and_say_who_won(cli):
    assert "pretrained (won by" in cli("compare two-sensor --horizon 20 --agents pretrained").out
    plan = cli("plan two-sensor --goal 0.5 --agents pretrained --episodes 2000 --json").json
    assert plan["results"][0]["horizon"] >= plan["floor_horizon"]


@needs_training
def test_evolution_starts_from_the_weights_and_says_so():
    warm = train(CODING, "warm", steps=1)
    cold = train(CODING, "cold", steps=1, warm_start="none")
    assert (warm.warm_start, cold.warm_start) == ("pretrained", None)
    assert warm.history[0]["error_db"] < cold.history[0]["error_db"]
    with pytest.raises(InputError, match="only evolution"):
        train(CODING, "other", algo="shared-ppo", warm_start="pretrained")


@pytest.mark.heavy
def test_the_shipped_thresholds_are_what_the_code_gives():
    run_python(ROOT / "scripts" / "precompute.py", "--check")


def test_a_first_episode_of_a_built_in_problem_plays_no_baseline():
    code = (
        "import gymnasium as gym, aht_gym\n"
        "from aht_gym.strategies import paper\n"
        "paper.Adaptive.__init__ = None\n"
        "from aht_gym._utils.cache import Entry\n"
        "read = Entry.read\n"
        "Entry.read = lambda self: None if self._path.suffix == '.result' else read(self)\n"
        "for name in ('AHT-FourSensor-v2', 'AHT-FourSensor-Dense-v0'):\n"
        "    env = gym.make(name); env.reset(seed=0)\n"
        "    print(sum(env.step(0)[2] for _ in range(200)))"
    )
    assert run_python("-c", code).split() == ["1", "1"]
