"""MkDocs hooks. The README is the site's first page and its menu; `__all__` gives the API page."""

import re
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

from mkdocs.structure.files import File

ROOT = Path(__file__).parent.parent
PACKAGES = ("aht_gym", "aht_gym.theory", "aht_gym.catalog", "aht_agents")
ENVS = ("single.HypothesisTestingEnv", "sequential.SequentialTestingEnv")


def readme() -> str:
    return (ROOT / "README.md").read_text("utf-8").replace("](docs/", "](")


def reference() -> str:
    lines = ["# API reference", "## Environments", *(f"::: aht_gym.envs.{x}" for x in ENVS)]
    for name in PACKAGES:
        names = vars(package := import_module(name))
        public = (
            x for x in package.__all__ if x != "theory" and not isinstance(names.get(x), ModuleType)
        )
        lines += [f"## `{name}`", *(f"::: {name}.{x}" for x in public)]
    return "\n\n".join(lines)


def on_config(config: Any) -> None:
    pages = re.findall(r"^\| \[(.+?)\]\((.+?)\)", readme().split("## Manual")[1], re.MULTILINE)
    config.nav = [{"Start": "index.md"}, *({k: x} for k, x in pages), {"API reference": "api.md"}]


def on_files(files: Any, config: Any) -> None:
    files.append(File.generated(config, "index.md", content=readme()))
    files.append(File.generated(config, "api.md", content=reference()))
    for path in (ROOT / "scripts" / "examples").glob("*.*"):
        files.append(File.generated(config, f"examples/{path.name}", abs_src_path=str(path)))


def on_page_markdown(markdown: str, **_: Any) -> str:
    return markdown.replace("](../README.md", "](index.md").replace("](../scripts/", "](")
