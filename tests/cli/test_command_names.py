import sys

import pytest


@pytest.fixture
def stranger(tmp_path, monkeypatch):
    """An installed distribution, last on the path, whose commands have the names of some of ours."""
    (info := tmp_path / "stranger-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: stranger\nVersion: 1.0\n")
    entries = "".join(f"{name} = strangers_commands:command\n" for name in ("history", "interest", "readings", "show"))
    (info / "entry_points.txt").write_text(f"[trueup.commands]\n{entries}")
    (tmp_path / "strangers_commands.py").write_text("def command():\n    print('theirs')\n")
    monkeypatch.setattr(sys, "path", [*sys.path, str(tmp_path)])
    yield
    sys.modules.pop("strangers_commands", None)


def test_a_plugins_command_cannot_take_the_name_of_another(stranger, cli):
    assert all("Missing argument" in cli(name).err for name in ("history", "interest", "readings", "show"))
    assert "the command interest (strangers_commands:command) cannot be loaded" in cli("--help").err
