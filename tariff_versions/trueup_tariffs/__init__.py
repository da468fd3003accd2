"""The tariffs that ship with trueup."""

from importlib.resources import files

from trueup.plugin import Plugin

plugin = Plugin(api=1, tariffs=[file for file in files(__name__).iterdir() if file.name.endswith(".toml")])
