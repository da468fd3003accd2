"""Finds the names of a plugin that is left out or broken, so that nothing which gives way takes its place."""

import contextlib
import re
from collections.abc import Callable

from trueup.registry.contents import contents_of
from trueup.registry.fingerprint import source_files
from trueup.registry.origin import PluginOrigin
from trueup.registry.precedence import Name, names_claimed

_DECLARATION = re.compile(rb"""\b(Settlement|Table|Parameter)\(\s*(?:name\s*=\s*)?["']([\w.]+)["']""")


def names_held(origin: PluginOrigin, load: Callable[[], object]) -> list[Name]:
    """What a plugin claims. If it cannot say, its entry point's name and those that its source text declares."""
    with contextlib.suppress(Exception, SystemExit):
        return names_claimed(contents_of(load()))
    names = [("settlement", origin.name)]
    for file in source_files(origin.package, origin.distribution) if origin.package else ():
        with contextlib.suppress(OSError):
            names += [(kind.decode().lower(), name.decode()) for kind, name in _DECLARATION.findall(file.read_bytes())]
    return names
