"""Keeps a folder of NYISO's monthly zips of public prices up to date."""

import contextlib
import datetime as dt
import errno
import functools
import io
import os
import re
import time
import urllib.parse
import zipfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import attrs

from trueup.plugin import InputError, Problem, calendar
from trueup_nyiso.zip_download import DAMAGED_ZIP, FetchError, ZipDownloader

BASE_URL = "https://mis.nyiso.com/public/csv"
ZONAL = ("damlbmp_zone", "realtime_zone", "damasp", "rtasp")
BY_GENERATOR = ("damlbmp_gen", "realtime_gen")
FAMILIES = (*ZONAL, *BY_GENERATOR, "zonalBidLoad", "isolf")

CORRECTION_PERIOD = dt.timedelta(days=10)
"""For how long after a month's end NYISO is taken to replace its daily files."""
MOST_GENERAL_FAILURES = 3
"""After so many files in a row fail for a cause that is not their own, the rest are not tried."""


@attrs.frozen
class Fetched:
    """A monthly zip, and whether it was `downloaded`, `refreshed` or `kept`."""

    path: Path
    action: str


def fetch(
    start: dt.date,
    end: dt.date,
    out: str | os.PathLike[str],
    *,
    families: Sequence[str] = ZONAL,
    base_url: str = BASE_URL,
    timeout: int = 30,
    refresh: bool = False,
    progress: Callable[[str, int, int], None] | None = None,
) -> list[Fetched]:
    """Get the zips that hold some days. Unless `refresh` is set, final copies that are already in `out` are kept.

    A file that fails keeps its earlier copy, and does not stop the others. The failures are raised together at the end.
    """
    _check(start, end, families, base_url)
    wanted = [(month, family) for month in _months(start, end) for family in dict.fromkeys(families)]
    downloader = ZipDownloader(base_url, timeout)
    done: list[Fetched] = []
    problems: list[Problem] = []
    untried: list[str] = []
    general_failures = 0

    def show(name: str, number: int, wait: int = 0) -> None:
        if progress:
            progress(f"{name}: waiting {wait} s, as the server asks" if wait else name, number, len(wanted))

    for number, (month, family) in enumerate(wanted):
        path = Path(out, f"{month:%Y%m%d}{family}_csv.zip")
        show(path.name, number)
        if not refresh and _is_final(path, month):
            done.append(Fetched(path, "kept"))
            continue
        if general_failures == MOST_GENERAL_FAILURES:
            untried.append(path.name)
            continue
        url = f"{base_url.rstrip('/')}/{family.partition('_')[0]}/{path.name}"
        had_copy = path.is_file()
        try:
            data = downloader.download(url, on_wait=functools.partial(show, path.name, number))
            _require_no_lost_days(path, data)
            _save(path, data)
        except FetchError as error:
            kept = "; the earlier copy is kept" if had_copy else ""
            problems.append(Problem(error.cause + kept, error.fix, url))
            general_failures = general_failures + 1 if error.general else 0
        else:
            done.append(Fetched(path, "refreshed" if had_copy else "downloaded"))
            general_failures = 0
    if problems:
        notices = [f"{len(done)} of {len(wanted)} files are up to date in {out}"]
        if untried:
            more = f" and {len(untried) - 1} more" if untried[1:] else ""
            notices.append(
                f"{MOST_GENERAL_FAILURES} files in a row failed, so these were not tried: {untried[0]}{more}"
            )
        raise InputError(*problems, notices=notices)
    return done


def _check(start: dt.date, end: dt.date, families: Sequence[str], base_url: str) -> None:
    if start > end:
        raise InputError(Problem(f"--from {start} is after --to {end}", "Give the earlier day first."))
    if unknown := [family for family in families if family not in FAMILIES]:
        raise InputError(Problem(f"there is no family {unknown[0]!r}", f"Use some of: {', '.join(FAMILIES)}."))
    if not _is_web_address(base_url):
        raise InputError(Problem(f"{base_url!r} is not a web address", f"Write it like {BASE_URL}.", "--base-url"))


def _is_web_address(url: str) -> bool:
    try:
        address = urllib.parse.urlsplit(url)
        has_server = bool(address.hostname) and address.port != 0
    except ValueError:
        return False
    return has_server and url.startswith(("https://", "http://")) and " " not in url and address.path.isascii()


def _months(start: dt.date, end: dt.date) -> Iterator[dt.date]:
    month = start.replace(day=1)
    while month <= end:
        yield month
        month = calendar.add_months(month, 1)


def _is_final(path: Path, month: dt.date) -> bool:
    """Whether a sound zip of the whole month is there, which was taken after the time for corrections."""
    try:
        taken = min(path.stat().st_mtime, time.time())
        if taken < calendar.day_end(calendar.month_end(month) + CORRECTION_PERIOD):
            return False
        with zipfile.ZipFile(path) as archive:
            return not archive.testzip() and _is_whole_month(archive, month)
    except (OSError, ValueError, *DAMAGED_ZIP):
        return False


def _is_whole_month(archive: zipfile.ZipFile, month: dt.date) -> bool:
    """Whether a zip has the last day whole, or was made afterwards. Copying a file may have reset its own date."""
    following, members = calendar.add_months(month, 1), archive.infolist()
    if not members:
        return False
    for member in members:
        if member.filename.startswith(f"{calendar.month_end(month):%Y%m%d}"):
            by_interval = "realtime" in member.filename or "rtasp" in member.filename
            return not by_interval or f"{following:%m/%d/%Y} 00:00".encode() in archive.read(member)[-500:]
    newest = dt.date(*max(member.date_time for member in members)[:3])
    return not month - calendar.ONE_DAY <= newest <= following


def _days_in(file: Path | io.BytesIO) -> set[str]:
    """The days that begin the names in a zip, as YYYY-MM-DD. An absent or damaged zip has none."""
    try:
        with zipfile.ZipFile(file) as archive:
            names = archive.namelist()
    except (OSError, ValueError, *DAMAGED_ZIP):
        return set()
    return {"-".join(day.groups()) for name in names if (day := re.match(r"(\d{4})(\d\d)(\d\d)", name))}


def _require_no_lost_days(path: Path, data: bytes) -> None:
    if lost := _days_in(path) - _days_in(io.BytesIO(data)):
        cause = f"the server's zip lacks {len(lost)} of the days in {path}, from {min(lost)}"
        raise FetchError(cause, "Try again later. To take the server's zip as it is, move yours away first.")


def _save(path: Path, data: bytes) -> None:
    part = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with part.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        part.replace(path)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            fix = "Free some space, or choose another --out."
        else:
            fix = "Close any program that has the file open, or choose an --out that you may write to."
        folder_at_fault = error.filename2 is None  # only the last step, the renaming, names two files
        raise FetchError(f"{path} cannot be written: {error.strerror}", fix, general=folder_at_fault) from None
    finally:
        with contextlib.suppress(OSError):
            part.unlink()
