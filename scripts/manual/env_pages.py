"""A page for each env and each family of problems, from its docstring."""

import inspect
import re
from collections.abc import Callable

import gymnasium as gym

from aht_gym import Model, TextEnv, catalog
from aht_gym.catalog import entries
from aht_gym.envs.fixed_horizon.env import HypothesisTestingEnv
from aht_gym.envs.sequential import SequentialTestingEnv

ENVS = {
    "Fixed horizon": HypothesisTestingEnv,
    "Sequential": SequentialTestingEnv,
    "Text": TextEnv,
}
SHARED_HEADINGS = ("Action Space", "Observation Space", "Rewards", "Starting State", "Episode End")


def path_of(title: str) -> str:
    return f"envs/{title.lower().replace(' ', '-')}.md"


def pages() -> dict[str, str]:
    """The Markdown of each, by its title."""
    found = {title: _page(title, _sections(env)) for title, env in ENVS.items()}
    families: dict[Callable[..., Model], list[str]] = {}
    for name, entry in entries.BUILT_IN.items():
        families.setdefault(getattr(catalog, entry.build.args[0]), []).append(name)
    for family, names in families.items():
        title = family.__name__.replace("_", " ").capitalize()
        found[title] = _page(title, _family_sections(family, names))
    return found


def _sections(documented: object) -> dict[str, str]:
    """By heading. The summary line has none, and `Args` becomes a table."""
    prose, _, arguments = inspect.getdoc(documented).split("\nReturns:")[0].partition("\nArgs:\n")
    opening, *parts = re.split(r"^## (.+)$", prose, flags=re.MULTILINE)
    summary, _, description = opening.partition("\n\n")
    sections = {"": summary, "Description": description.strip() or summary}
    sections |= zip(parts[::2], map(str.strip, parts[1::2]), strict=True)
    items = re.split(r"^ {4}(?=\S)", arguments, flags=re.MULTILINE)[1:]
    pairs = (" ".join(item.split()).split(": ", 1) for item in items)
    rows = [f"| `{names}` | {meaning} |" for names, meaning in pairs]
    table = "\n".join(["| Argument | Meaning |", "| --- | --- |", *rows]) if rows else "None."
    sections["Arguments"] = f"{sections.get('Arguments', '')}\n\n{table}"
    return sections


def _family_sections(family: Callable[..., Model], names: list[str]) -> dict[str, str]:
    """With a table of its ids. What its docstring leaves out is as in the env that plays it."""
    sections = _sections(family)
    rows = ["| Id | Name | Actions | Observation | Problem |", "| --- | --- | --- | --- | --- |"]
    played_by = {}
    for name in names:
        env_id = entries.BUILT_IN[name].env_id
        env = gym.make(env_id).unwrapped
        played_by[f"`{type(env).__name__}`"] = None
        spaces = f"`{env.action_space}` | `Box{env.observation_space.shape}`"
        rows.append(f"| `{env_id}` | `{name}` | {spaces} | {env.problem.summary()} |")
    summary = sections[""]
    sections[""] = "\n".join([summary, "", *rows])
    if sections["Description"] == summary:
        sections |= {"": "\n".join(rows)}
    arguments = f"Of `aht_gym.catalog.{family.__name__}`, which gives the model:"
    sections["Arguments"] = arguments + sections["Arguments"]
    return dict.fromkeys(SHARED_HEADINGS, f"As in {' or '.join(played_by)}.") | sections


def _page(title: str, sections: dict[str, str]) -> str:
    headings = ("Description", *SHARED_HEADINGS, "Arguments")
    parts = [f"## {heading}\n\n{sections[heading]}" for heading in headings if heading in sections]
    text = "\n\n".join([f"# {title}", sections[""], *parts])
    for name, env in ENVS.items():
        link = f"[the {name.lower()} env](../{path_of(name)})"
        text = text.replace(f"`{env.__name__}`", link)
    return text
