"""MkDocs hooks.

The README is the site's first page, `manual.md` gives its menu, and `__all__` its API page.
"""

import re
import sys
from functools import cache
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

from mkdocs.structure.files import File
from pygments.formatters import HtmlFormatter

sys.path.append(str(Path(__file__).parent))
import env_pages

ROOT = Path(__file__).parents[2]
PACKAGES = ("aht_gym", "aht_gym.theory", "aht_gym.catalog", "aht_agents")
ENV_PAGES = cache(env_pages.pages)

STYLE = """
.wy-nav-content { max-width: 1100px; }
.rst-content table.docutils td, .rst-content table.docutils th { white-space: normal; }
.rst-content .highlight pre code { display: block; overflow-x: auto; white-space: pre; }
.rst-content .highlight { margin-bottom: 20px; }
"""


def readme() -> str:
    text = (ROOT / "README.md").read_text("utf-8").replace("](docs/", "](").replace('"docs/', '"')
    return text.replace("](aht_gym/", "](../aht_gym/").replace("](scripts/", "](../scripts/")


def reference() -> str:
    lines = ["# API reference"]
    for name in PACKAGES:
        package = import_module(name)
        names = vars(package)
        public = (
            x for x in package.__all__ if x != "theory" and not isinstance(names.get(x), ModuleType)
        )
        lines += [f"## `{name}`", *(f"::: {name}.{x}" for x in public)]
    return "\n\n".join(lines)


def on_config(config: Any) -> None:
    """Each section of `manual.md` is a group of the menu."""
    groups = {}
    for section in (ROOT / "docs" / "manual.md").read_text("utf-8").split("\n## ")[1:]:
        pages = re.findall(r"\[([^]]+)\]\(([\w-]+\.md)\)", section)
        groups[section.splitlines()[0]] = [
            {title[0].upper() + title[1:]: path} for title, path in pages
        ]
    groups["Reference"].append({"API reference": "api.md"})
    groups["Env pages"] = [{title: env_pages.path_of(title)} for title in ENV_PAGES()]
    menu = [{name: pages} for name, pages in groups.items()]
    config.nav = [{"Start": "index.md"}, {"Manual": "manual.md"}, *menu]


def on_files(files: Any, config: Any) -> None:
    colours = HtmlFormatter(style="friendly").get_style_defs(".highlight")
    files.append(File.generated(config, "site.css", content=colours + STYLE))
    files.append(File.generated(config, "index.md", content=readme()))
    files.append(File.generated(config, "api.md", content=reference()))
    for title, content in ENV_PAGES().items():
        files.append(File.generated(config, env_pages.path_of(title), content=content))
    for path in (ROOT / "scripts" / "examples").glob("*.*"):
        files.append(File.generated(config, f"examples/{path.name}", abs_src_path=str(path)))


def on_page_markdown(markdown: str, **_: Any) -> str:
    """A link to an env's source, which serves in a checkout, goes to its page here."""
    for title, env in env_pages.ENVS.items():
        source = f"](../{env.__module__.replace('.', '/')}.py"
        markdown = markdown.replace(source, f"]({env_pages.path_of(title)}")
    return markdown.replace("](../README.md", "](index.md").replace("](../scripts/", "](")
