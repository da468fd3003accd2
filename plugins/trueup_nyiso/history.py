"""NYISO's dated numbers, which are kept as data beside the tariffs."""

from importlib.resources import files

from trueup.plugin import Dated, read_values


def values_on_file(topic: str, parameter: str) -> list[Dated]:
    return read_values(files("trueup_tariffs") / "nyiso" / f"{topic}.toml", parameter)
