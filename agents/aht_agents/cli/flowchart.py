"""`flowchart`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Option

from aht_agents.cli import arguments as arg
from aht_agents.cli.output import heading, headline, print_json, progress_bar, say
from aht_agents.cli.problem_flags import ProblemFlags, Source, with_problem_flags


@with_problem_flags()
def flowchart(
    flags: ProblemFlags,
    source: Source,
    agent: Annotated[
        str | None,
        Option(help="A baseline, a run folder, or package.module:factory. [default: as for run]"),
    ] = None,
    out: Annotated[Path | None, Option(help="Also write it to this .svg or .txt file.")] = None,
    leaves: Annotated[
        int | None,
        Option(help="Prune the policy to so many decisions, though it may then err more."),
    ] = None,
    rows: Annotated[
        int | None, Option(help="Do not prune, but fold the rarer branches to so many lines.")
    ] = None,
    replay: Annotated[
        Path | None, Option(help="Count each branch's share on these subjects.")
    ] = None,
    label: arg.Label = None,
    allow_pickle: arg.AllowPickle = False,
    force: arg.Force = False,
    json: arg.Json = False,
) -> None:
    """Write a policy out as a protocol that a person can follow."""
    from aht_agents.cli.replays import counted_claim, held_out_from
    from aht_agents.making import make
    from aht_agents.studies.explaining.watching import has_memory, policy_of
    from aht_agents.studies.inputs import read_inputs
    from aht_gym._utils.atomic import write_atomically
    from aht_gym._utils.errors import InputError, one_of, whole_number
    from aht_gym.files.writing import check_writable
    from aht_gym.flowcharts.drawing import as_svg, as_text
    from aht_gym.flowcharts.trees import MOST_LEAVES
    from aht_gym.flowcharts.wording import flowchart_of
    from aht_gym.scorecards.counted_rules import counted_agent

    problem = flags.load(source, stored=[agent or ""])
    leaves = None if leaves is None else whole_number("--leaves", leaves, 2, MOST_LEAVES)
    rows = None if rows is None else whole_number("--rows", rows, 3, 2_000)
    if out:
        one_of("type of flowchart file", out.suffix.lower(), (".svg", ".txt"))
        check_writable(out, force)
    held = held_out_from(problem, replay, label, flags.encoding)
    if held and held.subjects is None:
        raise InputError(
            "Shares are counted on subjects, so --replay needs every test to be single-use."
        )
    with progress_bar():
        name = agent or counted_agent(problem)
        agents = {name: make(name.strip(), problem, allow_pickle=allow_pickle)}
        config, (player,) = read_inputs(problem, agents, deterministic=True)  # a tree never draws
        policy = policy_of(config, player)
        if has_memory(policy):
            raise InputError(f"{name} has a memory, and a protocol acts on the readings alone.")
        root, notes, pruned, summary = flowchart_of(
            problem, policy, held.subjects if held else None, leaves, rows
        )
    title = f"{source}: {name}, {summary}" if summary else f"{headline(problem, source)}; {name}"
    if policy.counted and not pruned:
        title += f"\nCounted on {counted_claim(policy.counted)}"
    if out:
        write_atomically(
            out, (as_svg if out.suffix.lower() == ".svg" else as_text)(root, title, notes)
        )
    if json:
        print_json(
            heading(problem, source)
            | {"agent": name, "title": title, "tree": asdict(root), "notes": notes}
        )
    else:
        say(as_text(root, title, notes).rstrip())
