"""Where a plugin came from."""

from collections.abc import Collection, Sequence

import attrs

from trueup.errors import Problem

WITHOUT_VARIABLE = "TRUEUP_WITHOUT"


@attrs.frozen
class PluginOrigin:
    """A plugin's name, and the distribution that it came in."""

    name: str
    distribution: str = "(not installed)"
    version: str = ""
    package: str = ""
    """The top-level package or module that its entry point names."""

    def __str__(self) -> str:
        release = f"{self.distribution} {self.version}".strip(" ()")
        return f"plugin {self.name} ({release})"

    @property
    def full_name(self) -> str:
        """What `--without` takes for this plugin alone, where another has its name."""
        return f"{self.distribution}:{self.name}" if self.package else self.name

    def is_named(self, names: Collection[str]) -> bool:
        return not {self.name, self.distribution, self.full_name}.isdisjoint(names)

    def fault(self, cause: str) -> Problem:
        """A problem with this plugin, whose fix says how to do without it."""
        return Problem(f"{self}: {cause}", f"Mend or uninstall it, or run without it: add {_without(self.name)}.")

    def clash(self, name: str, others: Sequence["PluginOrigin"]) -> Problem:
        """The problem that some other plugins have something of the same name."""
        cause = f"{self}: duplicate name: {name} is already defined by {others[0]}"
        theirs = ",".join(other.full_name for other in others)
        fix = f"Rename it, or leave it out with {_without(self.full_name)}. To keep it, add --without {theirs}."
        return Problem(cause, fix)


def _without(name: str) -> str:
    return f"--without {name} (or set {WITHOUT_VARIABLE}={name})"
