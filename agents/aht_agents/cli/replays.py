"""Held-out data, as `compare`, `train` and `fit` take and show them."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from aht_agents.cli.output import print_table, say

if TYPE_CHECKING:
    from aht_gym.problems.base import BaseProblem


def held_out_from(
    problem: Any, replay: Path | None, label: str | None, encoding: str | None
) -> Any:
    from aht_gym.checks.errors import InputError
    from aht_gym.problems.fixed_horizon import fixed_only

    if (replay is None) != (label is None):
        raise InputError("--replay and --label go together: a data file, and its truth column.")
    if label is None:
        return None
    from aht_gym.fitting.held_out import read_held_out

    return read_held_out(fixed_only(problem, "--replay").model, replay, label, encoding)


def replayed(
    problem: Any, agent: object, held: Any, episodes: int | None, seed: int
) -> dict[str, Any]:
    from aht_gym.api.replay import replay_counts

    return replay_counts(problem, agent, held, episodes, seed).to_dict()


def print_replay(problem: "BaseProblem", rows: list[dict[str, Any]]) -> None:
    from aht_gym.reports.formatting import interval

    say("\nReplayed on the held-out rows, with each agent's plain threshold:")
    figures = (("ψ", "psi", ".4f"), ("γ" if problem.symmetric else "φ", "error", ".2e"))
    table = []
    for row in rows:
        for symbol, key, form in figures:
            table.append([row["agent"], symbol])
            for probability in (row["replay"][f"{side}_{key}"] for side in ("claimed", "counted")):
                table[-1] += [
                    f"{probability['value']:{form}}",
                    interval(probability["interval"], form),
                ]
    print_table(["agent", "", "claimed", "95% interval", "counted", "95% interval"], table, 2)
    say()
    for row in rows:
        say(f"{row['agent']}: {row['replay']['verdict']}")
    say(
        f"The counted intervals allow for having so few rows: some hypothesis has only "
        f"{rows[0]['replay']['fewest_rows']:,} readings of some experiment."
    )
    if unseen := rows[0]["replay"]["unseen"]:
        say(
            f"{unseen:,} reading(s) were unseen in the model. Each took its step, and gave no "
            "evidence."
        )
