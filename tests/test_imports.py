import re

import pytest

from support import run_python


@pytest.mark.parametrize(
    ("code", "absent"),
    [
        ("import aht_gym", "numba scipy torch matplotlib aht_agents"),
        (
            "import aht_agents as a, aht_gym as g; a.make('das', g.load_problem('two-sensor'))",
            "pyarrow torch matplotlib",
        ),
        ("import aht_agents.cli", "numpy gymnasium rich.console"),
        (
            "import gymnasium; gymnasium.make('aht_gym:AHT-TwoSensor-v2').reset()",
            "torch matplotlib aht_agents",
        ),
    ],
)
def test_imports_stay_light(code, absent):
    loaded = run_python("-c", f"{code}\nimport sys; print(*sys.modules)").split()
    assert not set(absent.split()) & set(loaded)


def test_a_worker_forked_after_threaded_scoring_does_not_hang():
    code = """
import multiprocessing, aht_agents, aht_gym
problem = aht_gym.load_problem("four-sensor", horizon=10)
def score(_):
    agent = aht_agents.make("das", problem)
    return aht_gym.evaluate(problem, agent, 60_000, method="sampled").error_db
first = score(0)
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(pool.map(score, [0]) == [first])
"""
    assert run_python("-c", code, timeout=120).strip() == "True"


OTHERS = ("Mastermind", "FaultDiagnosis", "MultiSearch-Easy", "RankedArms")


@pytest.mark.parametrize(
    "stem", ["FourSensor", *(pytest.param(x, marks=pytest.mark.heavy) for x in OTHERS)]
)
def test_a_step_of_a_built_in_id_loads_little(stem):
    code = f"""
import inspect, sys, gymnasium
env = gymnasium.make("aht_gym:AHT-{stem}-Dense-v0")
env.reset(seed=0)
env.step(0)
for name, module in list(sys.modules.items()):
    if name.startswith("aht_"):
        print(name, inspect.getsource(module).count("\\n"))
"""
    lines = dict(map(str.split, run_python("-c", code).splitlines()))
    assert not [name for name in lines if re.match(r"aht_gym.(tables|scorecards|bounds)", name)]
    assert sum(map(int, lines.values())) <= 8_000
