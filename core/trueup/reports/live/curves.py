"""Spreadsheet formulas for stepped offer curves. A block's edges and price are each a cell or a short formula."""

from collections.abc import Sequence
from typing import Final, NamedTuple

FAR: Final = "1E+15"


class Block(NamedTuple):
    left: str
    right: str
    price: str


def compared(a: str, relation: str, b: str) -> str:
    """A comparison in which values that are exactly equal are so as floats too. `b` must need no brackets."""
    return f"ROUND({a if b == '0' else f'{a}-{b}'},9){relation}0"


def priced_blocks(blocks: Sequence[Block]) -> list[Block]:
    """The last price goes on above the last point. The first goes on below the start if that is not above zero."""
    found = [Block(f"IF({first.left}>0,{first.left},-{FAR})", *first[1:]) for first in blocks[:1]] + list(blocks[1:])
    return found[:-1] + [last._replace(right=FAR) for last in found[-1:]]


def area(blocks: Sequence[Block], start: str, end: str) -> str:
    terms = [
        f"{price}*(MEDIAN({left},{end},{right})-MEDIAN({left},{start},{right}))"
        for left, right, price in priced_blocks(blocks)
    ]
    return "+".join(terms) or "0"


def crossing(blocks: Sequence[Block], lowest: str, price: str, near: str) -> str:
    formula = blocks[-1].right if blocks else lowest
    for block in reversed(blocks):
        on_it = f"IF({compared(price, '=', block.price)},MEDIAN({block.left},{near},{block.right}),{formula})"
        formula = f"IF({compared(price, '<', block.price)},{block.left},{on_it})"
    return formula


def above(block: Block, others: Sequence[Block], start: str, end: str) -> str:
    """Whether one of a curve's priced blocks is above another curve somewhere between two quantities."""
    tests = [
        f"AND({compared(block.price, '>', other.price)},"
        f"{compared(f'MIN({end},{block.right},{other.right})', '>', f'MAX({start},{block.left},{other.left})')})"
        for other in priced_blocks(others)
    ]
    return f"OR({','.join(tests)})" if tests else "FALSE"
