"""Prints each dependency in pyproject.toml at its lowest allowed version, for pip."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for requirement in [
    *project["dependencies"],
    *extras["cluster"],
    *extras["databento"],
    *extras["sklearn"],
    *extras["statsforecast"],
    *extras["yahoo"],
]:
    print(requirement.replace(">=", "=="))
