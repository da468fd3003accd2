"""The templates of the pages. Whatever goes into one is escaped."""

from importlib.resources import files

import jinja2

from trueup.reports.content import money
from trueup.reports.text import escape_controls


def asset(name: str) -> str:
    return (files("trueup.reports") / "assets" / name).read_text("utf-8")


def templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(asset),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters.update(number="{:,}".format, money=money, plain=escape_controls)
    environment.globals.update(style=asset("page.css"))
    return environment
