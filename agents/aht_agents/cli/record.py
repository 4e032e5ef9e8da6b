"""`record`."""

import re
from pathlib import Path
from typing import Annotated

from typer import Option

from aht_agents.cli import arguments as arg
from aht_agents.cli.output import print_json, progress_bar, say
from aht_agents.cli.problem_flags import ProblemFlags, Source, with_problem_flags


@with_problem_flags()
def record(
    flags: ProblemFlags,
    source: Source,
    agent: Annotated[str, Option(help="A baseline, a run folder, or package.module:factory.")],
    episodes: Annotated[int, Option(help="How many to record.")],
    dataset_id: Annotated[
        str | None,
        Option(help="[default: aht/PROBLEM/AGENT-v0, or aht/PROBLEM-sequential/AGENT-v0]"),
    ] = None,
    out: Annotated[
        Path | None, Option(help="The folder of data sets. [default: Minari's own]")
    ] = None,
    observation: Annotated[str, Option(help="The env's option.")] = "belief",
    reward: Annotated[str | None, Option(help="The env's option. [default: its own]")] = None,
    seed: arg.Seed = 0,
    allow_pickle: arg.AllowPickle = False,
    force: arg.Force = False,
    json: arg.Json = False,
) -> None:
    """Write an agent's episodes as a Minari data set."""
    from aht_agents.making import make
    from aht_agents.studies import recording
    from aht_gym.catalog.ids import name_of

    problem = flags.load(source, stored=[agent])
    if not dataset_id:
        namespace = _id_part(name_of(source)) + ("-sequential" if problem.stops else "")
        dataset_id = f"aht/{namespace}/{_id_part(agent.replace('.', '-'))}-v0"
    with progress_bar():
        player = make(agent, problem, allow_pickle=allow_pickle)
        folder, steps = recording.record(
            player, episodes, dataset_id, out, seed, force, observation=observation, reward=reward
        )
    if json:
        print_json(
            {"dataset_id": dataset_id, "out": str(folder), "episodes": episodes, "steps": steps}
        )
        return
    say(f"Saved {episodes:,} episodes, {steps:,} steps, in {folder}.")
    place = f", with MINARI_DATASETS_PATH={out}" if out else ""
    say(f"After importing aht_gym, minari.load_dataset({dataset_id!r}) opens it{place}.")


def _id_part(name: str) -> str:
    return re.sub(r"[^A-Za-z0-9]+", "-", Path(name).stem).ljust(2, "_")
