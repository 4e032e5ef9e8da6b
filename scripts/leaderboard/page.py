"""The leaderboard's page, and the README's headline, from its rows."""

import textwrap

from aht_agents.studies import bench_rules
from aht_agents.studies.bench import level_of, summarise
from aht_agents.studies.tracks import TRACKS
from cells import (
    BRIEF,
    COUNTS,
    EASY,
    FIXED,
    JAX,
    LEARNERS,
    MASKABLE,
    MODEL_BASED,
    PRETRAINED,
    RECURRENT,
    REFUSED,
    SEQUENTIAL,
    SHARED,
    SINGLE_USE,
    STOCK,
    SUITES,
    TRAIN,
    Learner,
)
from rows import Row, best, figure, floor, gap, median_seed, number, ranked

PAGE = """\
# Leaderboard

`python scripts/leaderboard` writes this page, under [protocol {version}](bench.md), from the rows
of [`leaderboard.csv`](leaderboard.csv). That file has every baseline, seed and time, and its rows
took {hours:.1f} core-hours. The script keeps a published row only while a sample of them
reproduces. Every learner has three seeds, and no flags set for any one problem. All start from
scratch but [`pretrained`](training.md#pretrained), whose weights come from other problems of the
same families.

## Scores

0 is `uniform`, and 100 the best baseline that does not plan. A *failure* is a run that breaks the
problem's constraint, and scores 0. The interquartile mean drops the best and the worst quarter of
the problems, so it can hide failures that the mean shows. Intervals are 95%.

{scores}

## Fixed horizon

Errors in dB, lower being better. A ± is half the 95% interval, and a figure without one is exact.
A learner's figure is that of its median seed. The best baseline is among those that do not plan.
[`optimal`](floors.md) takes up to four hypotheses. The gap runs from the row's best policy to the
[floor](floors.md) that ships with the package.
Sampling noise can make it negative.

These agents have the model. [`train`](training.md) has `--warm-start none`, and no other flag.

{fixed}

These have only what the env shows. `shared-ppo` and [JAX PPO](jax.md)
read the designed features of `experiments`, and stock PPO those of `features`. The last four see
raw outcomes. [`model-based`](unknown-models.md) is judged by its own decisions. With 100,000 steps
it refuses four problems, which count as failures. An empty cell was not run. Validation
episodes choose whether a network plays its likeliest action or a draw.

{tracks}

## Sequential

[Bayes risk](stopping.md), lower being better. `shared-ppo` learns which experiment to do, and stops
at a tuned threshold, as the baselines do.

{sequential}

## Single-use tests and classes

The error under a budget, in per cent, or else the Bayes risk, on [these problems](single-use.md).
`fixed-order` does not adapt. The gap runs from `train`'s median seed to the floor, as a share of
the floor. Where there is no `optimal`, the floor may be loose.

{single_use}

On `cube`, sb3-contrib's [unchanged MaskablePPO](../scripts/examples/maskable_ppo.py) errs on
{maskable}, by seed, after {maskable_steps:,} steps.
"""
HEADLINE = """
{table}

On the suite's {count} problems, `uniform` scores 0 and the best baseline 100. `pretrained` scores \
{pretrained}, and `train` {train}. Unchanged PPO, with one network for all experiments and \
designed features, scores {shared}. `train` is ahead of the best baseline on {ahead} of the \
{count} problems. The best policy known is within 0.5 dB of the floor on {near} of them, and \
within 2.5 dB on {close}. The widest gap is {widest:.0f} dB. The \
[leaderboard](docs/leaderboard.md) has them all.
"""
SHOWN = ("four-sensor", "rare-alarm", "group-hard", "coding-hard")
BASELINES = ("ejs", "das", "info-gain")  # that get a score of their own


def table(header: list[str], rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))


def contest(rows: list[Row], name: str) -> tuple[Row, Row, Row | None, Row]:
    """The best baseline, `train`'s median seed, `optimal`, and the best of those."""
    found = (
        best(rows, name, *bench_rules.baselines_of(name)),
        median_seed(rows, name, TRAIN.agent),
        best(rows, name, "optimal"),
    )
    return *found, min((x for x in found if x and x["feasible"]), key=level_of)


def named(row: Row) -> str:
    return f"{figure(row)} `{row['agent']}`"


def results(rows: list[Row], names: list[str], *learners: Learner) -> str:
    """`learners` get columns of their own, after that of `train`."""
    lines = []
    for name in names:
        baseline, trained, planned, leader = contest(rows, name)
        learned = [figure(median_seed(rows, name, x.agent)) for x in learners]
        policies = [named(baseline), figure(trained), *learned, figure(planned)]
        lines.append([name, *policies, floor(leader), gap(leader), leader["floor"]])
    titles = ["Best baseline", TRAIN.title, *(x.title for x in learners), "`optimal`"]
    return table(["Problem", *titles, "Floor", "Gap", "Floor's method"], lines)


def tracks(rows: list[Row]) -> str:
    learners = (SHARED, JAX, STOCK, MODEL_BASED, BRIEF, COUNTS, RECURRENT)
    lines = []
    for name in FIXED:
        uniform = best(rows, name, "uniform")
        learned = [figure(median_seed(rows, name, x.agent)) for x in learners]
        lines.append([name, figure(uniform), *learned, floor(uniform)])
    return table(["Problem", "`uniform`", *(x.title for x in learners), "Floor"], lines)


def by_seed(rows: list[Row], name: str, agent: str) -> str:
    return ", ".join(map(figure, sorted(ranked(rows, name, agent), key=lambda row: row["seed"])))


def single_use(rows: list[Row]) -> str:
    lines = []
    for name in SINGLE_USE:
        greedy = best(rows, name, *set(bench_rules.baselines_of(name)) - {"uniform", "fixed-order"})
        control = best(rows, name, "fixed-order")
        learned = by_seed(rows, name, TRAIN.agent)
        lines.append(
            [
                name,
                figure(control),
                named(greedy),
                learned,
                figure(median_seed(rows, name, SHARED.agent)),
                figure(best(rows, name, "optimal")),
                floor(greedy),
                gap(median_seed(rows, name, TRAIN.agent)),
                greedy["floor"],
            ]
        )
    header = [
        "Problem",
        "`fixed-order`",
        "Best greedy rule",
        "`train`, by seed",
        SHARED.title,
        "`optimal`",
        "Floor",
        "Gap",
        "Floor's method",
    ]
    return table(header, lines)


def refusals(rows: list[Row]) -> list[Row]:
    """A failed row for each run that `BRIEF` refuses, so that its score is of the whole suite."""
    runs = [x for x in rows if x["agent"] == MODEL_BASED.agent and x["problem"] in REFUSED]
    return [
        x | {"agent": BRIEF.agent, "feasible": False, "training": {"steps_done": 0}} for x in runs
    ]


def scores(rows: list[Row], anchors: dict[str, Row], entries: dict[str, Row]) -> str:
    """Of our agents, and of others' entries, on each suite that they ran whole."""
    agents = [(x.agent, x.title, x.track) for x in LEARNERS]
    agents += [(name, f"`{name}`", "model") for name in BASELINES]
    lines = []
    for suite, names in SUITES.items():
        reports = {
            title: summarise(agent, own, anchors, track)
            for agent, title, track in agents
            if (own := [x for x in rows if x["agent"] == agent and x["problem"] in names])
        }
        reports |= {name: x for name, x in entries.items() if x["problems"][0]["problem"] in names}
        whole = [
            (title, x)
            for title, x in reports.items()
            if x["protocol"]["version"] == bench_rules.VERSION and x["protocol"]["whole_suite"]
        ]
        whole.sort(key=lambda x: (list(TRACKS).index(x[1]["protocol"]["track"]), -x[1]["mean"]))
        lines += [[suite, *score_line(*pair)] for pair in whole]
    for learner in (TRAIN, PRETRAINED, SHARED, JAX, STOCK, MODEL_BASED, BRIEF, COUNTS, RECURRENT):
        easy = [x for x in rows if x["agent"] == learner.agent and x["problem"] in EASY]
        report = summarise(learner.agent, easy, anchors, learner.track)
        lines.append(["easy tier", *score_line(learner.title, report)])
    header = [
        "Suite",
        "The agent has",
        "Agent",
        "Mean",
        "Interquartile mean",
        "Failures",
        "Steps, at most",
    ]
    return table(header, lines)


def score_line(title: str, report: Row) -> list[str]:
    used = report["protocol"]
    means = [
        "{} [{}, {}]".format(
            *(number(x, digits=1) for x in (report[key], *report[f"{key}_interval"]))
        )
        for key in ("mean", "iqm")
    ]
    steps = f"{used['steps'] / 1e6:,.1f} million" if used["steps"] else ""
    given = TRACKS[used["track"]].removeprefix("has ")
    return [given, title, *means, f"{report['failures']} of {report['runs']}", steps]


def page(rows: list[Row], anchors: dict[str, Row], entries: dict[str, Row]) -> str:
    return PAGE.format(
        hours=sum(row["cpu_seconds"] for row in rows) / 3600,
        version=bench_rules.VERSION,
        scores=scores(rows + refusals(rows), anchors, entries),
        fixed=results(rows, FIXED, PRETRAINED),
        tracks=tracks(rows),
        sequential=results(rows, SEQUENTIAL, SHARED),
        single_use=single_use(rows),
        maskable=by_seed(rows, "cube", MASKABLE.agent),
        maskable_steps=MASKABLE.steps,
    )


def headline(rows: list[Row], anchors: dict[str, Row]) -> str:
    def mean_score(learner: Learner) -> str:
        own = [x for x in rows if x["agent"] == learner.agent and x["problem"] in FIXED]
        return score_line("", summarise(learner.agent, own, anchors, learner.track))[2]

    contests = {name: contest(rows, name) for name in FIXED}
    lines = []
    for name in SHOWN:
        baseline, trained, *_ = contests[name]
        policies = (baseline, median_seed(rows, name, PRETRAINED.agent), trained)
        lines.append([name, *map(figure, policies), floor(baseline)])
    gaps = [leader["error_db"] - leader["floor_db"] for *_, leader in contests.values()]
    text = HEADLINE.format(
        table=table(["Error, dB", "Best baseline", "`pretrained`", TRAIN.title, "Floor"], lines),
        ahead=sum(level_of(x[1])[2] < level_of(x[0])[1] for x in contests.values()),
        count=len(FIXED),
        pretrained=mean_score(PRETRAINED),
        train=mean_score(TRAIN),
        shared=mean_score(SHARED),
        near=sum(x <= 0.5 for x in gaps),
        close=sum(x <= 2.5 for x in gaps),
        widest=max(gaps),
    )
    return "".join(textwrap.fill(x, 105) + "\n" for x in text.splitlines())
