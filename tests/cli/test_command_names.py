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


def test_a_later_command_leaves_its_name_to_a_plugins(stranger, cli):
    assert [cli(name).out for name in ("history", "interest", "readings")] == ["theirs\n"] * 3
    assert "Missing argument" in cli("show").err
