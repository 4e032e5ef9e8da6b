"""Held-out data, as `compare`, `train` and `fit` take and show them."""

from pathlib import Path
from typing import Any

from aht_agents.cli.output import interval, print_table, say


def held_out_from(
    problem: Any, replay: Path | None, label: str | None, encoding: str | None
) -> Any:
    from aht_gym.errors import InputError
    from aht_gym.sequential import fixed_only

    if (replay is None) != (label is None):
        raise InputError("--replay and --label go together: a data file, and its truth column.")
    if label is None:
        return None
    from aht_gym.files.held_out import read_held_out

    return read_held_out(fixed_only(problem, "--replay").model, replay, label, encoding)


def print_replay(problem: Any, rows: list[dict[str, Any]]) -> None:
    say("\nReplayed on the held-out rows, with each agent's plain threshold:")
    figures = (("ψ", "psi", ".4f"), ("γ" if problem.symmetric else "φ", "error", ".2e"))
    table = []
    for row in rows:
        for symbol, key, form in figures:
            table.append([row["agent"], symbol])
            for chance in (row["replay"][f"{side}_{key}"] for side in ("claimed", "counted")):
                table[-1] += [f"{chance['value']:{form}}", interval(chance["interval"], form)]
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
