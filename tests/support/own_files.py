"""A user's own files, read into the tables of the smallest plugin."""

import textwrap

import xlsxwriter

import trueup
from tests.support.sites import registry_of, rule

REGISTRY = registry_of(rule(amount=lambda usage: usage.mwh))


def write(folder, name, *lines):
    file = folder / name
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_text("\n".join(textwrap.dedent(line).strip("\n") for line in lines) + "\n", encoding="utf-8")
    return file


def write_workbook(file, sheets, **options):
    with xlsxwriter.Workbook(file, options) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)


def source(*keys, files="export.*", table="usage"):
    return "\n".join(["[[source]]", f'files = "{files}"', f'table = "{table}"', *keys])


def read(folder, **options):
    return trueup.read(folder, registry=REGISTRY, **options)


def usage_in(folder, **options):
    """Each row as text: the site, the hour's beginning with its offset, and the MWh."""
    rows = read(folder, **options).frames["usage"].select("site", "hour_beginning", "mwh").rows()
    return [f"{site} {hour:%m-%d %H%z} {mwh.normalize():f}" for site, hour, mwh in rows]
