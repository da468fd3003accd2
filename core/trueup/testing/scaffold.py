"""Writes a new plugin package from the files in `skeleton/`."""

import importlib.util
import keyword
import re
import string
from importlib.resources import files
from pathlib import Path

from trueup.errors import InputError, Problem
from trueup.registry.hooks import API_VERSION
from trueup.registry.registry import Registry
from trueup.runs.folder import ScratchFolder, writing

_PATH_OF_TEMPLATE = {
    "pyproject.toml": "pyproject.toml",
    "README.md": "README.md",
    "plugin.py": "src/$package/__init__.py",
    "test_plugin.py": "tests/test_$package.py",
    "case.toml": "tests/cases/both-sides-of-the-change/case.toml",
    "usage.csv": "tests/cases/both-sides-of-the-change/inputs/${package}_usage.csv",
}


def write_plugin(folder: Path) -> str:
    """Write a package in a new folder, and give the name of its settlement."""
    package = folder.name.lower().replace("-", "_")
    if not re.fullmatch(r"[a-z][a-z0-9]*(_[a-z0-9]+)*", package) or keyword.iskeyword(package):
        fix = "Use letters, digits and hyphens, beginning with a letter, as in station-service."
        raise InputError(Problem(f"{folder.name!r} cannot be the name of a Python package", fix))
    if folder.exists():
        raise InputError(Problem("already exists", "Choose another name.", str(folder)))
    if package in Registry.discover(check=False).settlements or importlib.util.find_spec(package):
        raise InputError(Problem(f"{package} is already the name of a settlement or a module", "Choose another name."))
    values = {"name": folder.name, "package": package, "api": str(API_VERSION)}
    scratch = ScratchFolder(folder.parent)
    with writing(folder):
        for template, place in _PATH_OF_TEMPLATE.items():
            text = (files(__package__) / "skeleton" / f"{template}.txt").read_text("utf-8")
            file = scratch.path / "plugin" / string.Template(place).substitute(values)
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_text(string.Template(text).safe_substitute(values), encoding="utf-8")
        (scratch.path / "plugin").rename(folder)
    scratch.remove()
    return package
