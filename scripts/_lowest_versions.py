"""Print the lowest version of each dependency of the core and of `tables`, for pip."""

import tomllib
from pathlib import Path

settings = tomllib.loads(Path(__file__).parents[1].joinpath("pyproject.toml").read_text("utf-8"))
project = settings["project"]
for requirement in project["dependencies"] + project["optional-dependencies"]["tables"]:
    print(requirement.replace(">=", "=="))
