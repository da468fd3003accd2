"""Reads a report in a browser as a person does."""

from decimal import Decimal

from playwright.sync_api import expect

_CELLS = "rows => rows.map(row => [...row.cells].map(cell => cell.textContent.trim()))"


def rows(tab, selector):
    """The texts of each row's cells."""
    return tab.locator(selector).evaluate_all(_CELLS)


def number(text):
    return Decimal(text.replace(",", "").replace("$", ""))


def choose(tab, **filters):
    for name, value in filters.items():
        tab.select_option(f"#lines select[name={name}]", value=str(value))


def follow(tab, link):
    """Click a link to some lines, and wait until they are drawn."""
    before = tab.inner_text("#status")
    link.click()
    expect(tab.locator("#status")).not_to_have_text(before)


def subtotal(tab):
    """How many lines match, and the last of their sums."""
    words, *sums = rows(tab, "#lines tfoot .net")[0]
    return int(number(words.split()[2])), number(sums[-1])


def calculation(tab, row=0):
    tab.locator("#lines tbody tr:not(.calculation)").nth(row).get_by_role("button", name="Calculation").click()
    tab.wait_for_selector("#lines .calculation td > *")
    return tab.locator("#lines .calculation").last.inner_text()
