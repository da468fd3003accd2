"""Where a plugin came from."""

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

    def fault(self, cause: str) -> Problem:
        """A problem with this plugin, whose cure says how to do without it."""
        option = f"--without {self.name} (or set {WITHOUT_VARIABLE}={self.name})"
        return Problem(f"{self}: {cause}", f"Mend or uninstall it, or run without it: add {option}.")
