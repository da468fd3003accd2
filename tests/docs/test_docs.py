"""The docs are true: generated pages are fresh, commands run and print what is shown, and links lead somewhere."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import trueup
from docs import generate
from trueup.testing import table
from trueup_nyiso.critical_days import critical_days

ROOT = generate.DOCS.parent
# Differences are an answer and not a failure.
PREAMBLE = 'set -e\ntrueup() { command trueup "$@" || { code=$?; test $code = 1 || return $code; }; }\n'


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```$", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


def in_a_shell(script, folder, **environment):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        ["bash", "-c", PREAMBLE + script],
        cwd=folder,
        env=os.environ | {"PATH": path, **environment},
        capture_output=True,
        encoding="utf-8",
        check=False,
    )
    assert (done.returncode, "Traceback" in done.stderr) == (0, False), done.stderr
    return " ".join(done.stdout.split())


def follow(page, folder, **environment):
    printed = in_a_shell("".join(blocks(page, "sh")), folder, **environment)
    shown = [" ".join(line.split()) for block in blocks(page, "text") for line in block.splitlines()]
    assert shown
    assert [line for line in shown if line not in printed] == []


@pytest.mark.slow
def test_the_readmes_tour(tmp_path):
    _, tour = blocks(ROOT / "README.md", "sh")
    assert "= max(0, 715.42) = 715.42" in in_a_shell(tour, tmp_path)
    assert (tmp_path / "demo" / "books.html").exists()


@pytest.mark.slow
@pytest.mark.parametrize("guide", ["year", "month-end", "refund", "compare", "own-data"])
def test_a_guide(guide, tmp_path):
    follow(generate.DOCS / "guides" / f"{guide}.md", tmp_path, TRUEUP_SOURCE=str(ROOT))


@pytest.mark.slow
def test_the_first_run(tmp_path):
    follow(generate.DOCS / "first-run.md", tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("page", ["settle", "explain", "true-ups", "compare", "reconcile"])
def test_a_commands_page(page, demo, tmp_path):
    follow(generate.DOCS / "commands" / f"{page}.md", shutil.copytree(demo, tmp_path / "demo"))


@pytest.mark.slow
def test_the_tutorial_word_for_word_in_a_new_environment(tmp_path):
    tutorial = generate.DOCS / "tutorial"
    follow(tutorial / "README.md", tmp_path, TRUEUP_SOURCE=str(ROOT))
    for file in [*tutorial.rglob("*.py"), *tutorial.rglob("*.toml")]:
        assert (tmp_path / file.relative_to(tutorial)).read_text() == file.read_text()
    assert len((tutorial / "cfd" / "cfd" / "__init__.py").read_text().splitlines()) < 20
    assert (tmp_path / "empty" / "cfds.csv").exists()


@pytest.mark.slow
def test_the_python_and_toml_examples(demo, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "trueup-demo").symlink_to(demo)
    first, *_, of_a_workspace = blocks(generate.DOCS / "python.md", "python")
    exec(first + of_a_workspace, names := {})
    assert "RTD DAM MargAsrc: Total ($)" in capsys.readouterr().out
    assert names["books"].disputes()["state"].to_list() == ["filed", "open"]

    exec(blocks(generate.DOCS / "plugins.md", "python")[0], example := {})
    inputs = {"costs": table("day,cost\n2023-08-01,10"), "sites": table("site,participant\nA,P\nB,Q")}
    run = trueup.settle(inputs, registry=trueup.Registry.discover(also={"example": example["plugin"]}))
    assert run.ledger["amount"].to_list() == [-5, -5]

    (tmp_path / "t.toml").write_text(blocks(generate.DOCS / "tariffs.md", "toml")[0])
    assert trueup.load_tariff("t.toml").codes["dam_energy"].hourly == "9001"


@pytest.mark.slow
def test_the_recipes_give_the_amounts_that_they_assert(tmp_path, monkeypatch):
    """Each recipe builds on the blocks before it."""
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in blocks(generate.DOCS / "recipes.md", "python"):
        exec(block, names)
    assert {"tiered", "carried", "METER_EXPORT"} <= set(names)


def test_the_architecture_names_only_what_exists():
    """A path starts at the checkout or at the core. A name in brackets after a module is defined in that module."""
    page = (generate.DOCS / "architecture.md").read_text("utf-8")
    named = re.findall(r"`([\w.]*/[\w./-]*|\w+\.py)`(?:\s+\(((?:`[\w.]+`(?:,\s+)?)+)\))?", page)
    assert len(named) > 40
    for path, names in named:
        found = [place for place in (ROOT / "core" / "trueup" / path, ROOT / path) if place.exists()]
        assert found, path
        for name in re.findall(r"\w+", names):
            assert re.search(rf"(class|def) {name}\b|^{name}\b", found[0].read_text("utf-8"), re.MULTILINE), name
    packages = [file.parent.name for file in (ROOT / "core" / "trueup").glob("*/__init__.py")]
    assert [package for package in packages if f"`{package}/`" not in page] == []


def test_the_api_page_names_no_internal_module():
    named = set(re.findall(r"\btrueup\.(\w+)", (generate.DOCS / "api.md").read_text("utf-8")))
    assert named <= {"plugin", "testing", "console", "commands", *trueup.__all__}


def test_generated_pages_are_fresh():
    pages = generate.pages()
    assert {path for path, text in pages.items() if path.read_text("utf-8") != text} == set(), "python -m docs.generate"
    assert set((generate.DOCS / "settlements").iterdir()) <= set(pages)


def anchors_in(page):
    headings = re.findall(r"^#+ (.*)$", page.read_text("utf-8").lower(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings}


def test_links_lead_somewhere():
    for page in [*ROOT.glob("*.md"), *generate.DOCS.rglob("*.md")]:
        for target, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", page.read_text("utf-8")):
            linked = page.parent / target if target else page
            assert linked.exists(), f"{page}: {target}"
            assert not anchor or anchor in anchors_in(linked), f"{page}: {anchor}"


@pytest.mark.slow
def test_the_studys_counts_of_critical_days(nyiso_files):
    guide = generate.DOCS / "guides" / "compare.md"
    forecasts = trueup.read(*(nyiso_files / "isolf").glob("201[234]*")).frames["load_forecasts"]
    forecasts = {"load_forecasts": forecasts.select("issued_on", "hour_beginning", "includes_losses", "mw")}
    counts = dict(row.split(",") for row in blocks(guide, "csv")[0].split()[1:])
    assert f"in {' '.join(counts)};" in blocks(guide, "bash")[1]
    for change, days in counts.items():
        name, value = f"incentive.two_day_{change}".split("=")
        assert critical_days(forecasts, parameters={name: value}).days.height == int(days)


def test_a_change_to_the_public_names_is_seen(snapshot):
    """Update the snapshot, and give the upgrade step in the changelog if a documented call no longer works."""
    assert "\n".join(generate.public_surface()) == snapshot


@pytest.mark.slow
def test_a_tariff_from_python(demo, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(demo, tmp_path / "demo"))
    (block,) = blocks(generate.DOCS / "tariffs.md", "python")
    names = {}
    exec(block, names)
    assert set(names["sketch"].lines["settlement"]) == {"damap"}
