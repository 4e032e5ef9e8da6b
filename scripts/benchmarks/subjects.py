"""Count the claims of `fit --subjects` on rows that it did not see. Needs scikit-learn.

    python scripts/benchmarks/subjects.py digits
    python scripts/benchmarks/subjects.py thyroid FOLDER   # thyroid-train, -test and -costs.csv
    python scripts/benchmarks/subjects.py trees [SPLITS [FOLDER]]
    python scripts/benchmarks/subjects.py claims [SPLITS [SET ...]]

Each prints a Markdown table. `claims` keeps its finished splits in subjects.jsonl, and resumes.
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats
from sklearn import datasets
from sklearn.model_selection import StratifiedKFold, train_test_split
from sklearn.tree import DecisionTreeClassifier

import aht_agents
from aht_gym import fit, load_problem, replay

KEPT = Path("subjects.jsonl")


def from_sklearn(load):
    readings, labels = load(return_X_y=True)
    return pd.DataFrame(readings).add_prefix("x").assign(y=[f"label {k}" for k in labels])


def dependent(seed):
    """Three labels, and twelve columns that are noisy copies of three."""
    random = np.random.default_rng(seed)
    labels = random.integers(3, size=900)
    causes = random.normal(1.8 * np.eye(3)[labels])
    readings = random.normal(np.repeat(causes, 4, axis=1), 0.3)
    return pd.DataFrame(readings).add_prefix("x").assign(y=[f"label {k}" for k in labels])


SETS = {
    "wine": lambda seed: from_sklearn(datasets.load_wine),
    "breast cancer": lambda seed: from_sklearn(datasets.load_breast_cancer),
    "dependent columns": dependent,
    "digits": lambda seed: from_sklearn(datasets.load_digits),
}


def with_interval(figures, key, unit=1.0):
    low, high = unit * np.array(figures[f"{key}_interval"])
    return f"{unit * figures[key]:.3g} [{low:.3g}, {high:.3g}]"


def mean_of(values):
    return np.mean(values), np.mean(values) + np.array([-1, 1]) * stats.sem(values) * stats.t.ppf(
        0.975, len(values) - 1
    )


def summary(wrong, spent, penalty):
    figures = {}
    for key, values in (("error", wrong), ("mean_cost", spent), ("risk", spent + penalty * wrong)):
        figures[key], figures[f"{key}_interval"] = mean_of(values)
    return figures


def play_tree(tree, rows, costs):
    """Whether the tree is wrong on each row, and the cost of the distinct tests on its path."""
    readings = rows.drop(columns="y")
    asks = tree.tree_.feature[:, None] == np.arange(len(costs))
    return (tree.predict(readings) != rows.y).to_numpy(float), (
        tree.decision_path(readings) @ asks > 0
    ) @ costs


def tuned_tree(rows, costs, penalty, depths):
    """scikit-learn's tree, with the depth and leaf size of least cross-validated risk."""
    folds = list(StratifiedKFold(5, shuffle=True, random_state=0).split(rows, rows.y))

    def grow(part, depth, leaf):
        tree = DecisionTreeClassifier(
            criterion="entropy", max_depth=depth, min_samples_leaf=leaf, random_state=0
        )
        return tree.fit(part.drop(columns="y"), part.y)

    def risk(setting):
        played = [play_tree(grow(rows.iloc[a], *setting), rows.iloc[b], costs) for a, b in folds]
        return np.mean([np.mean(spent + penalty * wrong) for wrong, spent in played])

    return grow(rows, *min(((depth, leaf) for depth in depths for leaf in (1, 3, 10)), key=risk))


def digits():
    rows = SETS["digits"](0)
    print(
        "| Pixels read | `info-gain` | Best fixed panel | Tuned decision tree |\n| --- | --- | "
        "--- | --- |"
    )
    for budget in (10, 20):
        counted = fit(rows, "y", subjects=True, prior="data", budget=budget).cross_validation
        folds = StratifiedKFold(5, shuffle=True, random_state=1).split(rows, rows.y)
        free = np.zeros(64)
        wrong = np.concatenate(
            [
                play_tree(
                    tuned_tree(rows.iloc[a], free, 1, (budget - 3, budget)), rows.iloc[b], free
                )[0]
                for a, b in folds
            ]
        )
        methods = counted, counted["alternatives"]["fixed_panel"], summary(wrong, wrong, 0)
        print(
            f"| {budget} | " + " | ".join(with_interval(x, "error", 100) for x in methods) + " |",
            flush=True,
        )


def thyroid(folder):
    train, test = (
        pd.read_csv(Path(folder, f"thyroid-{part}.csv")).rename(columns={"cls": "y"})
        for part in ("train", "test")
    )
    model = fit(
        train,
        "y",
        subjects=True,
        prior="data",
        penalty=1000,
        costs=Path(folder, "thyroid-costs.csv"),
    )
    problem = load_problem(model)
    panel = model.cross_validation["alternatives"]["fixed_panel"]
    costs = np.array(problem.costs)
    chosen = list(panel["tests"])
    tree = tuned_tree(train, costs, 1000, range(2, 9))
    on_panel = fit(train[[*chosen, "y"]], "y", subjects=True, prior="data", budget=len(chosen))
    price = sum(costs[model.experiments.index(name)] for name in chosen)
    alone = replayed(load_problem(on_panel), test[[*chosen, "y"]])
    alone |= {
        "mean_cost": price,
        "mean_cost_interval": [price] * 2,
        "risk": price + 1000 * alone["error"],
    }
    alone["risk_interval"] = price + 1000 * np.array(alone["error_interval"])
    methods = {
        "`info-gain`": replayed(problem, test),
        f"The fixed panel of {len(chosen)} tests": alone,
        "A tuned decision tree": summary(*play_tree(tree, test, costs), 1000),
    }
    print("| Method | Error, % | Mean cost | Risk |\n| --- | --- | --- | --- |")
    for name, x in methods.items():
        print(
            f"| {name} | {with_interval(x, 'error', 100)} | {with_interval(x, 'mean_cost')} | "
            f"{with_interval(x, 'risk')} |"
        )


def replayed(problem, rows):
    return replay(problem, aht_agents.make("info-gain", problem), rows, "y").counted


def one_split(name, seed):
    """The claim from two thirds of the rows, and the count on the other third."""
    rows = SETS[name](seed)
    train, test = train_test_split(rows, test_size=1 / 3, stratify=rows.y, random_state=seed)
    model = fit(train, "y", subjects=True, prior="uniform", seed=seed, penalty=100)
    claim = model.cross_validation
    count = replayed(load_problem(model), test)
    targeted = fit(
        train,
        "y",
        subjects=True,
        prior="uniform",
        seed=seed,
        target="label 0",
        epsilon=0.05,
        horizon=5,
    )
    psi = replayed(load_problem(targeted), test)["by_class"]["label 0"]["psi"]
    return {
        "set": name,
        "seed": seed,
        "claim": claim["error"],
        "count": count["error"],
        "overlap": overlap(claim, count, "error"),
        "psi": psi,
    }


def claims(splits=30, *names):
    done = [json.loads(line) for line in KEPT.read_text().splitlines()] if KEPT.exists() else []
    print("| Data | Intervals overlap | Claimed error, % | Held-out error, % | Held-out ψ in P1 |")
    print("| --- | --- | --- | --- | --- |")
    for name in names or SETS:
        rows = [row for row in done if row["set"] == name][: int(splits)]
        for seed in range(len(rows), int(splits)):
            rows.append(one_split(name, seed))
            with KEPT.open("a") as file:
                file.write(json.dumps(rows[-1]) + "\n")
        cells = [name, f"{sum(row['overlap'] for row in rows)} of {len(rows)}"]
        for key, unit in (("claim", 100), ("count", 100), ("psi", 1)):
            mean, interval = mean_of([row[key] for row in rows])
            cells.append(with_interval({key: mean, f"{key}_interval": interval}, key, unit))
        print("| " + " | ".join(cells) + " |", flush=True)


def overlap(first, second, key):
    lows, highs = zip(first[f"{key}_interval"], second[f"{key}_interval"], strict=True)
    return bool(max(lows) <= min(highs) + 1e-9)


def one_tree(train, test, leaves, seed, **problem):
    """Our held-out risk and scikit-learn's, and whether the claimed error and cost hold."""
    model = fit(train, "y", subjects=True, prior="data", leaves=leaves, seed=seed, **problem)
    posed = load_problem(model)
    count = replay(posed, aht_agents.make("protocol", posed), test, "y").counted
    readings = train.drop(columns="y")
    tree = DecisionTreeClassifier(criterion="entropy", max_leaf_nodes=leaves, random_state=0)
    prices = dict(zip(model.experiments, posed.costs, strict=True))
    costs = np.array([prices.get(name, 1.0) for name in readings])
    wrong, spent = play_tree(tree.fit(readings, train.y), test, costs)
    weights = test.y.map(train.y.value_counts(normalize=True) / test.y.value_counts())
    risks = spent + posed.penalty * wrong
    mean = float(weights @ risks)
    half = 1.96 * np.linalg.norm(weights * (risks - mean))
    theirs = {"risk": mean, "risk_interval": [mean - half, mean + half]}
    claim = model.cross_validation
    return count, theirs, overlap(claim, count, "error"), overlap(claim, count, "mean_cost")


def thyroid_tree(folder, leaves):
    parts = [
        pd.read_csv(Path(folder, f"thyroid-{part}.csv")).rename(columns={"cls": "y"})
        for part in ("train", "test")
    ]
    costs = Path(folder, "thyroid-costs.csv")
    ours, theirs, error, cost = one_tree(*parts, leaves, 0, penalty=1000, costs=costs)
    risks = f"{with_interval(ours, 'risk')} | {with_interval(theirs, 'risk')}"
    print(f"| thyroid | {leaves} | {risks} |  | {error:d} of 1 | {cost:d} of 1 |", flush=True)


def trees(splits=30, folder=None):
    """At a penalty of 100, on two thirds of the rows; or on thyroid's own split, at 1,000."""
    digits = SETS["digits"](0)
    sets = {name: SETS[name](0) for name in ("wine", "breast cancer")}
    sets["digits 3, 8 and 9"] = digits[digits.y.str[-1].isin([*"389"])]
    header = [
        "Data",
        "Leaves",
        "`protocol`",
        "scikit-learn",
        "Difference",
        "Error holds",
        "Cost holds",
    ]
    print(f"| {' | '.join(header)} |\n" + "| --- " * len(header) + "|")
    for leaves in (8, 16):
        for name, rows in sets.items():
            found = []
            for seed in range(int(splits)):
                parts = train_test_split(rows, test_size=1 / 3, stratify=rows.y, random_state=seed)
                ours, theirs, *held = one_tree(*parts, leaves, seed, penalty=100)
                found.append([ours["risk"], theirs["risk"], *held])
            ours, theirs, errors, costs = np.array(found).T
            means = [mean_of(values) for values in (ours, theirs, ours - theirs)]
            cells = [with_interval({"x": x, "x_interval": ends}, "x") for x, ends in means]
            cells += [f"{held.sum():.0f} of {len(held)}" for held in (errors, costs)]
            print(f"| {name} | {leaves} | {' | '.join(cells)} |", flush=True)
        if folder:
            thyroid_tree(folder, leaves)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    {"digits": digits, "thyroid": thyroid, "claims": claims, "trees": trees}[sys.argv[1]](
        *sys.argv[2:]
    )
