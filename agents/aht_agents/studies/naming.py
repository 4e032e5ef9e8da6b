"""Tell results apart by the settings in which they differ, which each row holds under `given`."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from aht_gym._utils.formatting import Row, grouped, label_of

OF_AN_AGENT = (
    *("agent", "steps", "warm_start"),
    *("episodes", "precision", "time_limit", "method", "against"),
)
"""The settings of how an agent is trained and scored. All the others pose the problem."""
_SYMBOLS = {"horizon": "N"}


def differing(rows: Sequence[Row]) -> list[str]:
    """The settings that are not the same in all these rows."""
    given = [row.get("given", {}) for row in rows]
    keys = dict.fromkeys(key for own in given for key in own)
    return [key for key in keys if len({own.get(key) for own in given}) > 1]


def with_settings(name: str, row: Row, keys: Iterable[str]) -> str:
    given = {_SYMBOLS.get(key, key): row["given"][key] for key in keys if key in row["given"]}
    stated = [key if value is True else f"{key} = {value}" for key, value in given.items()]
    return ", ".join([name, *stated])


def relabelled(rows: Sequence[Row]) -> list[Row]:
    """With each `agent` replaced by its label, and by what sets its runs on one problem apart."""
    keys: dict[str, list[str]] = defaultdict(list)
    for own in grouped(rows, lambda row: (row["label"], place_of(row))).values():
        keys[own[0]["label"]] += [key for key in differing(own) if key in OF_AN_AGENT]
    return [
        row | {"agent": with_settings(row["label"], row, dict.fromkeys(keys[row["label"]]))}
        for row in rows
    ]


def steady_label(row: Row) -> str:
    """Its agent, with those of the notes on it that are the same under every seed."""
    details = {key: (row.get("details") or {}).get(key) for key in ("warm_start", "notes")}
    return label_of({"agent": row["agent"], "details": details})


def place_of(row: Row) -> tuple[object, ...]:
    """The same for all the results that may be set against each other."""
    return row["problem"], row["world"], row.get("stop_at")
