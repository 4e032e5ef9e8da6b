"""With no options, a claim about people's rows holds, or is not made."""

import json
import string
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

from aht_agents import make
from aht_gym import InputError, LiveTest, evaluate, fit, load_problem, replay, save_model

pytestmark = pytest.mark.filterwarnings("ignore")


def noise_with_a_trap(seed):
    """The data, the heading of the trap, and the option that settles it."""
    random = np.random.default_rng(seed)
    heading = "".join(random.choice(list(string.ascii_lowercase), 6))
    units = int(random.choice([8, 20, 60]))
    who = np.repeat(np.arange(units), 240 // units) if seed % 3 == 0 else np.arange(240)
    sick = random.permutation(who.max() + 1) % 2 == 0
    if seed % 2:
        sick = np.sort(sick)
    levels = random.normal(size=(len(sick), 3))[who] + 0.05 * random.normal(size=(len(who), 3))
    data = {f"x{k}": levels[:, k].round(3) for k in range(3)} | {"y": 1 * sick[who]}
    if seed % 3 == 0:
        ids = [who + 100, np.sort(random.choice(9000, units, False))[who], [f"m{k}" for k in who]]
        trap, remedy = ids[seed // 3 % 3], {"group": heading}
    elif seed % 3 == 1:
        heading = str(random.choice(["count", "Counts"]))
        trap, remedy = random.integers(100, 400, len(who)), {"keep": [heading]}
    else:
        code = random.choice([-999, 9999, -1, 0, 777])
        gaps = random.random(len(who)) < np.where(sick[who], 0.7, 0.05)
        trap = np.where(gaps, code, random.normal(100, 10, len(who)).round(1))
        remedy = {"ignore": [heading]}
    return pd.DataFrame(data | {heading: trap}).sample(frac=1, random_state=seed), heading, remedy


@pytest.mark.parametrize("seed", range(36))
def test_an_id_a_count_or_a_code_is_refused_under_any_heading(seed):
    data, heading, _ = noise_with_a_trap(seed)
    with pytest.raises(InputError, match=f"'{heading}'.*--keep {heading}"):
        fit(data, "y", subjects=True)


def test_once_it_is_settled_noise_claims_nothing():
    traps = map(noise_with_a_trap, range(9))
    counts = [fit(data, "y", subjects=True, **how).cross_validation for data, _, how in traps]
    assert sum(x["error_interval"][1] < 0.5 for x in counts) <= 1


def test_an_id_that_is_left_out_still_keeps_its_rows_together():
    data, heading, _ = noise_with_a_trap(6)
    data = data.assign(**{heading: data[heading] + "-" + (data.index % 2).astype(str)})
    assert fit(data, "y", subjects=True, ignore=[heading]).conventions["group"] == [heading]


@pytest.mark.parametrize("seed", range(20))
def test_a_measurement_in_whole_numbers_is_no_id(seed):
    random = np.random.default_rng(seed)
    labels = random.integers(2 + seed % 3, size=int(random.choice([60, 300, 3000])))
    data = {"y": labels} | {
        f"x{k}": (random.normal(20 + labels * random.uniform(0, 2.5)) * scale).round()
        for k, scale in enumerate((1, 3, 10, 100))
    }
    assert len(fit(data, "y", subjects=False).experiments) == 4


def test_a_tally_under_any_heading_is_no_measurement():
    rows = {"hum": [*"ynyn"], "y": [*"aabb"], "pumps": [70, 20, 6, 34]}
    with pytest.raises(InputError, match="--weight pumps"):
        fit(rows, "y", subjects=False)
    assert fit(rows, "y", subjects=False, weight="pumps").counts.sum() == 130


def test_a_code_may_be_for_one_column():
    random = np.random.default_rng(0)
    sugar = random.normal(120, 15, 200).round() * (np.arange(200) % 5 > 0)
    data = {"y": np.arange(200) % 2, "sugar": sugar, "births": random.integers(3, size=200)}
    with pytest.raises(InputError, match="--missing sugar=0"):
        fit(data, "y", subjects=False)
    model = fit(data, "y", subjects=False, missing=["sugar=0"])
    assert model.counts.sum(axis=(0, 2)).tolist() == [160, 200]
    assert fit(data, "y", subjects=False, keep=["sugar"]).counts.sum() == 400
    with pytest.raises(InputError, match="Did you mean 'sugar'"):
        fit(data, "y", subjects=False, keep=["sugar"], missing=["suger=0"])


def patients(count, seed=0):
    random = np.random.default_rng(seed)
    sick = random.random(count) < 0.2
    readings = {f"x{k}": random.normal(100 + 25 * sick, 10).round(1) for k in range(3)}
    return pd.DataFrame(readings | {"y": np.where(sick, "sick", "well")})


def test_fit_asks_what_the_rows_are(cli):
    patients(60).to_csv("rows.csv", index=False)
    with pytest.raises(InputError, match="subjects=True or subjects=False"):
        fit("rows.csv", "y")
    assert "--lots" in cli("fit rows.csv --label y --out m.json", code=2).err
    assert not Path("m.json").exists()


def test_the_prior_of_subjects_is_the_datas_own(cli):
    rows = patients(200)
    rows.to_csv("rows.csv", index=False)
    share = (rows.y == "sick").mean()
    printed = cli("fit rows.csv --label y --subjects --penalty 100 --out m.json").out
    assert f"Prior: {share:.1%} for sick" in printed
    assert load_problem("m.json").model.class_prior[0] == pytest.approx(share)
    assert fit(rows, "y", subjects=False).prior.tolist() == [0.5, 0.5]


@pytest.mark.parametrize("aim", [{"penalty": 100}, {"target": "well", "horizon": 2}])
def test_every_result_is_the_counted_one_unless_the_model_is_named(cli, aim):
    model = fit(patients(200), "y", subjects=True, **aim)
    save_model(model, "m.json")
    problem, counts = load_problem("m.json"), model.cross_validation
    agent, other = make("info-gain", problem), make("uniform", problem)
    for result in (evaluate(problem, agent), LiveTest(problem, agent).claim()):
        assert (result.method, result.error) == ("counted", pytest.approx(counts["error"]))
    (row,) = cli("compare m.json --json").json["results"]
    assert 10 ** (row["error_db"] / 10) == pytest.approx(counts["error"])
    for command in ("compare", "describe", "flowchart"):
        assert f"{counts['error']:.2%}" in cli(f"{command} m.json").out
    for doubted in (problem, load_problem("m.json", table_uncertainty=0.05)):
        with pytest.raises(InputError, match='method="model"'):
            evaluate(doubted, make("uniform", doubted))
    assert evaluate(problem, other, method="model").method == "exact"
    assert "--method model" in cli("compare m.json --agents uniform", code=2).err
    assert "model alone" in cli("compare m.json --agents uniform --method model").out
    patients(300, 1).to_csv("new.csv", index=False)
    replayed = cli("compare m.json --agents uniform --replay new.csv --label y").out
    assert "counted" in replayed and "claimed" not in replayed
    assert "No error was counted" in cli("run m.json --agent uniform", typed="?\n" * 3).err


def with_telling_gaps():
    """The biopsy is noise, but was ordered for the sick alone."""
    rows = patients(300)
    noise = np.random.default_rng(1).normal(size=300).round(2)
    return rows.assign(x2=np.where((rows.y == "sick") | (rows.index % 20 == 0), noise, np.nan))


def test_a_gap_shows_only_when_its_test_is_asked_for():
    rows = with_telling_gaps()
    problem = load_problem(fit(rows, "y", subjects=True, penalty=100, costs=[1, 1, 7]))
    envs = gym.make_vec("AHT-Sequential-v0", 200, model=problem, replay=rows, label="y")
    seen, _ = envs.reset(seed=0)
    assert envs.action_masks().all() and (seen == seen[0]).all()
    _, rewards, _, _, info = envs.step(np.full(200, 2))
    lacking = info["outcome"] == -1
    assert 0.6 < lacking.mean() < 0.9 and not envs.action_masks()[:, 2].any()
    assert rewards.tolist() == np.where(lacking, 0, -7).tolist()
    info = envs.step(np.full(200, 3))[4]
    assert (info["samples"].tolist(), info["cost"].tolist()) == ([*~lacking], [*7 * ~lacking])

    def peeks(observations, action_masks):
        return np.where(action_masks[:, 2], 3, 4)  # "sick", if there is a biopsy

    assert replay(problem, peeks, rows, "y").counted["by_class"]["well"]["error"] == 1


@pytest.mark.parametrize("rows_are", ["--subjects --penalty 100", "--lots --penalty 100"])
def test_a_reading_in_other_units_is_questioned_until_it_is_confirmed(cli, rows_are):
    patients(200)[["x0", "y"]].to_csv("rows.csv", index=False)
    cli(f"fit rows.csv --label y {rows_are} --horizon 1 --out m.json")
    asked = cli("run m.json --json", code=1, typed='{"reading": 6.1}\n').lines
    assert [x["event"] for x in asked] == ["ask", "error", "ask"] and asked[0] == asked[2]
    ended = cli("run m.json --json --log a.jsonl", typed="6.1\n6.1\n").lines[-1]
    assert "unlike" in ended["caution"]
    assert cli("run m.json --json --log a.jsonl").lines == [ended]
    assert cli("run m.json --json", typed="6.1\n110\n").lines[-1]["caution"] is None
    problem = load_problem("m.json")
    test = LiveTest(problem, make("info-gain", problem))
    for _ in range(2):
        with pytest.raises(InputError, match="confirmed=True"):
            test.record(6.1)
    test.record(6.1, confirmed=True)
    assert test.steps == 1
    assert json.loads(Path("m.json").read_text())["format"] == (5 if "lots" in rows_are else 3)
