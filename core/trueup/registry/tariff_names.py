"""The names of shipped tariffs, and which tariff has a name that two plugins want."""

import tomllib
from collections.abc import Collection, Sequence
from importlib.resources.abc import Traversable


def tariff_name(file: Traversable) -> str:
    return file.name.removesuffix(".toml")


def tariff_gives_way(file: Traversable) -> bool:
    """Whether a file says `gives_way = true`. One that cannot be read does not; using it will report why."""
    try:
        return tomllib.loads(file.read_text(encoding="utf-8-sig")).get("gives_way") is True
    except (OSError, ValueError, RecursionError):
        return False


def lost_tariffs(files: Sequence[Traversable], held: Collection[str]) -> list[Traversable]:
    """The files that give way to one of the same name that does not, or whose name is `held` by an absent plugin."""
    names = [tariff_name(file) for file in files]
    wanted_twice = [file for file in files if names.count(tariff_name(file)) > 1 or tariff_name(file) in held]
    giving_way = [file for file in wanted_twice if tariff_gives_way(file)]
    taken = {*held, *(tariff_name(file) for file in wanted_twice if file not in giving_way)}
    return [file for file in giving_way if tariff_name(file) in taken]
