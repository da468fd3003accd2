"""Finds the names of a plugin that is left out or broken, so that nothing which gives way takes its place."""

import contextlib
import re
from collections.abc import Callable

from trueup.registry.contents import contents_of
from trueup.registry.fingerprint import source_files
from trueup.registry.origin import PluginOrigin
from trueup.registry.precedence import Name, names_claimed
from trueup.registry.tariff_names import tariff_name

_DECLARATION = re.compile(rb"""\b(Settlement|Table|Parameter)\(\s*(?:name\s*=\s*)?["']([\w.]+)["']""")


def names_held(origin: PluginOrigin, load: Callable[[], object]) -> list[Name]:
    """The names that an installed plugin's source text declares, with its own if that shows no settlement's.

    Each of its TOML files may be a tariff. It is not imported, since that may be just what its user wants to avoid.
    """
    if not origin.package:
        with contextlib.suppress(Exception, SystemExit):
            contents = contents_of(load())
            return [*names_claimed(contents), *(("tariff", tariff_name(file)) for file in contents.tariffs)]
    names = [("tariff", tariff_name(file)) for file in source_files(origin.package, origin.distribution, ".toml")]
    for file in source_files(origin.package, origin.distribution):
        with contextlib.suppress(OSError):
            names += [(kind.decode().lower(), name.decode()) for kind, name in _DECLARATION.findall(file.read_bytes())]
    return names if any(kind == "settlement" for kind, _ in names) else [*names, ("settlement", origin.name)]
