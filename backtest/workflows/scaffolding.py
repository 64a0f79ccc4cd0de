"""`backtest init` and `backtest new-plugin`. Neither overwrites anything."""

import re
from pathlib import Path
from string import Template

from backtest.errors import InputError
from backtest.study.registry import Registry

_TEMPLATE = Path(__file__).parent / "template"


def _create(path: Path, text: str) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise InputError(
            f"cannot write {path}: {error.strerror}. Choose another name, or move it away."
        ) from None


def write_study(path: Path) -> None:
    _create(path, Registry().find("studies", "starter").read_text(encoding="utf-8"))


def write_plugin(folder: Path) -> Path:
    """Returns the module that holds the forecaster."""
    name = folder.name
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9]*([_-][A-Za-z0-9]+)*", name):
        raise InputError(
            f"{name!r} cannot name a plugin. Use letters, digits and underscores, as in my_model."
        )
    if name in Registry().offers["forecasters"]:
        raise InputError(f"a forecaster called {name!r} is installed already. Choose another name.")
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} exists already. Choose another name, or move it away.")
    words = re.split("[_-]", name.lower())
    # The suffixes keep a name such as `json` or `fit` from hiding a module or class.
    module = "_".join([*words, "forecaster"])
    cls = module.title().replace("_", "")
    files = {
        "pyproject.txt": "pyproject.toml",
        "readme.txt": "README.md",
        "module.txt": f"{module}.py",
        "test.txt": f"test_{module}.py",
    }
    for template, file in files.items():
        text = Template((_TEMPLATE / template).read_text(encoding="utf-8"))
        _create(folder / file, text.substitute(name=name, module=module, cls=cls))
    return folder / f"{module}.py"
