"""`cached_property` without the lock that it takes before Python 3.12, which costs more than what it guards here."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

__all__ = ["lazy"]

if TYPE_CHECKING:
    from functools import cached_property as lazy
else:

    class lazy:
        def __init__(self, compute: Callable[[Any], Any]) -> None:
            self.compute, self.name = compute, compute.__name__

        def __get__(self, instance: object, owner: object = None) -> Any:
            value = instance.__dict__[self.name] = self.compute(instance)
            return value
