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
            "import gymnasium; gymnasium.make('aht_gym:AHT-TwoSensor-v0').reset()",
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
