"""The templates of the pages. Whatever goes into one is escaped."""

import datetime as dt
import importlib.metadata
from importlib.resources import files

import jinja2

from trueup.reports.content import money
from trueup.reports.text import escape_controls

MOST_ITEMS = 1_000


def asset(name: str) -> str:
    return (files("trueup.reports") / "assets" / name).read_text("utf-8")


def _css_string(text: str) -> str:
    """What goes between quotes in a style sheet. Nothing in it means anything to CSS or to HTML."""
    return "".join(each if each.isalnum() and each.isascii() else f"\\{ord(each):06x}" for each in text)


def templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(asset),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters.update(number="{:,}".format, money=money, plain=escape_controls, css_string=_css_string)
    environment.globals.update(style=asset("page.css"), most_items=MOST_ITEMS)
    environment.globals.update(version=importlib.metadata.version("trueup"), today=dt.date.today())
    return environment
