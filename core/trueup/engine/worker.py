"""What another process needs to perform tasks. It makes the plans again with its own plugins, which must be ours."""

import functools
import importlib.metadata
import pickle

import attrs
import polars as pl

from trueup.engine.market import Market
from trueup.engine.results import TaskResult
from trueup.engine.tasks import PlanSet, Task
from trueup.errors import InputError, PluginError, Problem
from trueup.registry.fingerprint import engine_fingerprint
from trueup.registry.registry import Registry
from trueup.tariffs.rules import Rules

SAME_FIX = "Install the same trueup and the same plugins on every worker, and restart the workers."


def pack(plan_set: PlanSet) -> bytes:
    """Pickle a plan set. Plugins cannot be pickled, so only their versions and fingerprints are sent."""
    registry = plan_set.registry
    plugins = registry.asked_without, signature(registry)
    tariffs = [attrs.evolve(rules.tariff, brings=()) for rules in plan_set.rules]
    return pickle.dumps((*plugins, plan_set.store, tariffs, plan_set.request, plan_set.on_missing))


def signature(registry: Registry) -> dict[str, str]:
    """The version and code fingerprint of the engine and of every variant."""
    found = {"trueup": f"{importlib.metadata.version('trueup')} (code {engine_fingerprint()})"}
    for settlement, variants in registry.variants.items():
        for name, variant in variants.items():
            found[f"{settlement}/{name}"] = f"{registry.origin(variant)}, code {registry.fingerprint(variant)}"
    return found


@functools.lru_cache(maxsize=2)
def _unpack(payload: bytes) -> PlanSet:
    """Rebuild a plan set from this machine's own plugins, which must be the ones that the client has."""
    without, expected, store, tariffs, request, on_missing = pickle.loads(payload)
    registry = Registry.discover(without=without, check=False)
    found = signature(registry)
    causes = [
        f"a worker has {found.get(name, 'nothing')} for {name}, where this machine has {ours}"
        for name, ours in expected.items()
        if found.get(name) != ours
    ]
    if causes:
        refusal = "workers with other plugin versions are refused"
        raise PluginError(*(Problem(f"{refusal}: {cause}", SAME_FIX) for cause in causes))
    if not store.folder.is_dir():
        fix = "Put --out (for compare, the current folder) on storage that every worker mounts at the same path."
        raise InputError(Problem("a worker cannot see this folder", fix, str(store.folder)))
    return PlanSet(Market(store), [Rules(registry, tariff) for tariff in tariffs], request, on_missing)


def compressed(rows: pl.DataFrame) -> tuple[object, tuple[bytes]]:
    """How to pickle a frame. Lines are mostly names that repeat and details that are null, and a pipe is slow."""
    return pl.read_ipc_stream, (rows.write_ipc_stream(None, compression="lz4").getvalue(),)


def check(payload: bytes) -> None:
    """Raise what would keep this process from doing the work."""
    _unpack(payload)


def perform(payload: bytes, task: Task) -> TaskResult:
    return _unpack(payload).perform(task)
