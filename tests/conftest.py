import csv
import io
import os
import shutil
from pathlib import Path
from typing import NamedTuple

import hypothesis
import pytest

import trueup
from tests.support import toy
from tests.support.cores import pytest_configure as pytest_configure
from trueup.cli import main
from trueup.registry import fingerprint
from trueup_nyiso.demo import write_demo

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _fingerprints_skip_the_suite():
    """A rule that a test defines has this whole folder for its package, which each registry would read again."""
    files_of = fingerprint._files_of_plugin
    with pytest.MonkeyPatch.context() as patched:
        patched.setattr(fingerprint, "_files_of_plugin", lambda name, of: {} if name == "tests" else files_of(name, of))
        yield


@pytest.fixture(scope="session")
def reference():
    """A folder with `cases/` and with NYISO's files under `data/nyiso/`, which cannot be redistributed."""
    folder = os.environ.get("TRUEUP_REFERENCE")
    if not folder or not Path(folder).is_dir():
        pytest.skip("TRUEUP_REFERENCE does not name a folder of reference data")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def nyiso_files(reference):
    return reference / "data" / "nyiso"


@pytest.fixture(scope="session")
def toy_registry():
    registry = trueup.Registry.of(toy.PLUGINS)
    registry.require_whole()
    return registry


@pytest.fixture
def settle_toy(toy_registry):
    return lambda *inputs, **options: trueup.settle(
        *inputs, **{"tariff": "orchard", "registry": toy_registry, **options}
    )


@pytest.fixture(scope="session")
def demo(tmp_path_factory):
    """The demo's folder, which no test may change."""
    folder = tmp_path_factory.mktemp("demo") / "demo"
    write_demo(folder)
    return folder


@pytest.fixture
def inputs(demo, tmp_path):
    """A copy of the demo's inputs."""
    return shutil.copytree(demo / "inputs", tmp_path / "inputs")


class Done(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def rows(self):
        return list(csv.DictReader(io.StringIO(self.out)))


@pytest.fixture
def cli(capsys):
    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Done(stop.value.code or 0, *capsys.readouterr())

    return run
