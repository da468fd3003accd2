"""A store that starts from another keeps the parts that no new row touches, and holds what a full rewrite would."""

import datetime as dt
import itertools
import random
import shutil

import attrs
import polars as pl
import pytest

from trueup import RunError
from trueup.ingest.input_reader import Earlier, InputReader
from trueup.ingest.readers.reader import Reader
from trueup.ingest.recognise import Catalog
from trueup.ingest.writing import table_writer
from trueup.schema import checks, columns
from trueup.schema.table import LINE, SOURCE, VERSION, Fault, OwnerCode, Table


def only_wells_give(cells):
    yield Fault((cells("litres") < 0) & (cells("tanks.kind") != "well"), "litres", "is negative", "Correct it.")


RAIN = Table("rain", key=[columns.place("gauge", known={}), columns.day()], columns=[columns.number("mm")])
TANKS = Table(
    "tanks",
    key=[columns.text("tank")],
    columns=[
        columns.text("kind"),
        columns.text("tag", optional=True),
        columns.place("gauge", known={}, optional=True),
    ],
    code=OwnerCode("tag", place="gauge"),
)
FLOWS = Table(
    "flows",
    key=[columns.text("tank"), columns.interval_end()],
    columns=[columns.number("litres"), columns.number("seconds", default=3600)],
    sequence_checks=[checks.no_overlap("tank", end="interval_end", seconds="seconds")],
    owner_checks=[only_wells_give],
    within=TANKS,
)
PIPES = Table("pipes", key=[columns.text("pipe")], columns=[columns.place("gauge", known={})])
FEES = Table("fees", key=[columns.day()], columns=[columns.number("fee")])
TABLES = [RAIN, TANKS, FLOWS, PIPES, FEES]
NAMES = [table.name for table in TABLES]


def read_bulletin(batch):
    batch.same_place(batch.rows["station"], batch.rows["called"])
    withdrawn, version = pl.col("depth") == "none", pl.col("issue").cast(pl.Int64).alias(VERSION)
    mm = pl.when(withdrawn).then(pl.lit("0")).otherwise("depth")
    return {RAIN: batch.rows.select(SOURCE, LINE, version, gauge="called", day="dated", mm=mm, _withdrawn=withdrawn)}


BULLETIN_COLUMNS = ["station", "called", "dated", "depth", "issue"]
BULLETIN = Reader("bulletin", layout={name: name for name in BULLETIN_COLUMNS}, read=read_bulletin)
TANK_NAMES = [f"T{number:02}" for number in range(12)]


def frame(names, rows):
    return pl.DataFrame([[str(cell) for cell in row] for row in rows], schema=names, orient="row")


def day(number):
    return dt.date(2023, 8, 1) + dt.timedelta(days=number)


def flows(*rows):
    """Each row is a tank, a number of days, litres and seconds."""
    stamped = [(tank, f"{day(number)}T12:00:00-04:00", *rest) for tank, number, *rest in rows]
    return {"flows": frame(list(FLOWS.by_name), stamped)}


def tanks(names, kind="well"):
    return {"tanks": frame(["tank", "kind", "tag"], [(name, kind, f"G{name}") for name in names])}


def first_inputs(cut=1000):
    """Flows come in pieces of `cut` rows, in which a tank may continue from one to the next."""
    rows = [(tank, number, number - 1, 3600) for tank in TANK_NAMES for number in range(6)]
    return [
        tanks(TANK_NAMES),
        *(flows(*rows[first : first + cut]) for first in range(0, len(rows), cut)),
        {"rain": frame(list(RAIN.by_name), [(f"G{n}", day(n + later), 1) for n in range(8) for later in range(3)])},
        {"pipes": frame(list(PIPES.by_name), [(f"P{n:02}", f"G{n % 8}") for n in range(24)])},
        {"fees": frame(list(FEES.by_name), [(day(n), 2) for n in range(3)])},
    ]


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.setattr(table_writer, "PART_ROWS", 12)
    numbers = itertools.count()

    def read(inputs, parent=None, dropping=(), unchanged=NAMES, tables=TABLES):
        folder = tmp_path / str(next(numbers))
        folder.mkdir()
        reader = InputReader(Catalog(tables, [BULLETIN]), folder)
        if parent:
            reader.start_from(Earlier(attrs.evolve(parent, verify=True), dropping, unchanged=unchanged))
        return reader.read(inputs), reader.diagnostics

    return read


def random_revision(chance):
    """Some inputs, and the tables that they replace."""

    def some_flows():
        tank = chance.choice([*TANK_NAMES, "T03", "T055"])
        seconds = chance.choice([3600] * 8 + [100_000])
        return flows(*((tank, chance.choice([0, 5, 9]), chance.randint(-1, 3), seconds) for _ in range(2))), []

    def bulletin():
        number = chance.choice([0, 0, 7, 7, 3, 9])
        name = chance.choice([f"G{number}", f"G{number}", "GT01", "Weir"])
        station = chance.choice([name, f"G{number}"])
        dated = day(number + chance.choice([0, 2]))
        return frame(BULLETIN_COLUMNS, [(station, name, dated, chance.choice(["none", "none", 4]), 1)]), []

    def register():
        if chance.random() < 0.3:
            return tanks(chance.sample(TANK_NAMES, 11)), ["tanks"]
        return tanks([chance.choice([*TANK_NAMES[:2], "T055"])], chance.choice(["well", "well", "butt"])), []

    def others():
        pipe = {"pipes": frame(list(PIPES.by_name), [(chance.choice(["A", "P11", "Z"]), "G3")])}
        return chance.choice([pipe, {"fees": frame(list(FEES.by_name), [(day(chance.randrange(5)), 3)])}]), []

    kinds = chance.choices([some_flows, bulletin, register, others], [4, 4, 2, 1], k=chance.randint(1, 3))
    inputs, dropping = zip(*(kind() for kind in kinds), strict=True)
    return list(inputs), [name for names in dropping for name in names]


def held(store, diagnostics):
    listed = {name: (stored.owners, stored.days, stored.sources) for name, stored in store.contents.tables.items()}
    rows = {table.name: table.filled(store.read(table)).rows() for table in TABLES}
    return listed, rows, store.contents.aliases, sorted(map(repr, diagnostics.problems)), diagnostics.notices


def files(store, table):
    return [(part.file, part.sha256) for part in store.stored(table).parts]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_keeping_parts_gives_the_rows_and_problems_of_a_full_rewrite(read, seed):
    chance = random.Random(seed)
    parent, _ = read(first_inputs(cut=[1000, 10][seed % 2]))
    for _ in range(6):
        inputs, dropping = random_revision(chance)
        store, diagnostics = read(inputs, parent, dropping)
        assert held(store, diagnostics) == held(*read(inputs, parent, dropping, unchanged=()))
        on_disk = {str(path.relative_to(store.folder)) for path in store.folder.glob("[!.]*/*")}
        assert on_disk == {file for name in NAMES for file, _ in files(store, name)}
        if not diagnostics.problems:
            parent = store


def test_only_the_parts_with_a_revised_owner_are_written_again(read):
    parent, _ = read(first_inputs())
    store, _ = read(flows(("T03", 2, 99, 3600)), parent)
    assert len(set(files(parent, "flows")) - set(files(store, "flows"))) == 1
    assert all(files(store, name) == files(parent, name) for name in ("rain", "pipes", "fees"))
    assert all(path.stat().st_nlink == 1 for path in store.folder.rglob("*.parquet"))
    shutil.rmtree(parent.folder)
    store.verify_all()


def test_a_day_or_a_source_goes_with_its_last_row_and_no_sooner(read):
    store, _ = read(first_inputs())
    store, _ = read(flows(("T00", 0, 7, 3600), ("T11", 0, 7, 3600)), store)
    source = store.stored("flows").sources[-1]
    store, _ = read(flows(("T00", 0, 8, 3600)), store)
    assert source in store.stored("flows").sources
    store, _ = read(flows(("T11", 0, 8, 3600)), store)
    assert source not in store.stored("flows").sources
    store, _ = read(frame(BULLETIN_COLUMNS, [(f"G{n}", f"G{n}", day(n), "none", 1) for n in (0, 3)]), store)
    assert store.stored("rain").days == [(day(1), day(9))]


@pytest.mark.parametrize(
    ("inputs", "dropping"),
    [
        (frame(BULLETIN_COLUMNS, [("G7", "G0", day(20), 4, 1)]), []),
        (frame(BULLETIN_COLUMNS, [("GT01", "GT01", day(20), 4, 1)]), []),
        (tanks(TANK_NAMES[1:]), ["tanks"]),
        (tanks(["T05"], "butt"), []),
    ],
    ids=["an alias", "a code that is now a place", "an owner no longer listed", "an owner's check"],
)
@pytest.mark.slow
def test_a_revision_reaches_the_rows_of_other_tables_and_owners(read, inputs, dropping):
    parent, _ = read(first_inputs())
    assert held(*read(inputs, parent, dropping)) == held(*read(inputs, parent, dropping, unchanged=()))


@pytest.mark.slow
def test_a_chain_of_new_owners_leaves_parts_of_the_usual_size(read):
    store, _ = read(first_inputs())
    for number in range(14):
        store, _ = read({"pipes": frame(list(PIPES.by_name), [(f"Q{number:02}", "G1")])}, store)
    assert [sum(part.owners.values()) for part in store.stored("pipes").parts] == [12, 12, 12, 2]


def test_the_rows_of_a_table_whose_definition_changed_are_checked_again(read):
    parent, _ = read(first_inputs())

    def never_three(cells):
        yield Fault(cells("litres") == 3_000_000, "litres", "is three", "Correct it.")

    for stricter in (attrs.evolve(FLOWS, **{kind: [never_three]}) for kind in ("sequence_checks", "owner_checks")):
        _, diagnostics = read([], parent, unchanged=["tanks", "rain"], tables=[RAIN, TANKS, stricter])
        assert sum(1 + problem.more for problem in diagnostics.problems) == len(TANK_NAMES)


def test_a_damaged_part_is_not_kept(read):
    parent, _ = read(first_inputs())
    (parent.folder / files(parent, "flows")[-1][0]).write_bytes(b"PAR1")
    with pytest.raises(RunError, match="has changed since it was written"):
        read(flows(("T00", 2, 99, 3600)), parent)
