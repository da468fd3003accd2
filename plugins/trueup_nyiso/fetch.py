"""Downloads NYISO's monthly zips of public prices."""

import datetime as dt
import http.client
import io
import os
import time
import urllib.error
import urllib.request
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import attrs

from trueup.plugin import InputError, Problem, calendar

BASE_URL = "https://mis.nyiso.com/public/csv"
ZONAL = ("damlbmp_zone", "realtime_zone", "damasp", "rtasp")
BY_GENERATOR = ("damlbmp_gen", "realtime_gen")
FAMILIES = (*ZONAL, *BY_GENERATOR, "zonalBidLoad", "isolf")

ATTEMPTS = 3
PAUSE_SECONDS = 0.5
MOST_BYTES = 2**30
SLOWEST_DOWNLOAD = 20
"""A whole download may take this many time-outs."""
_DAMAGED = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError)


@attrs.frozen
class Fetched:
    """A monthly zip, and whether it was `downloaded`, `refreshed` or `kept`."""

    path: Path
    action: str


class _FailedError(Exception):
    def __init__(self, cause: str, *, final: bool = False, unreachable: bool = False) -> None:
        super().__init__(cause)
        self.final, self.unreachable = final, unreachable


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
    """Get the zips that hold some days. Finished months that are already in `out` are kept.

    A file that fails does not stop the others, unless the server cannot be reached at all.
    """
    _check(start, end, families, base_url)
    wanted = [(month, family) for month in _months(start, end) for family in families]
    done: list[Fetched] = []
    problems: list[Problem] = []
    for number, (month, family) in enumerate(wanted):
        path = Path(out, f"{month:%Y%m%d}{family}_csv.zip")
        if progress:
            progress(path.name, number, len(wanted))
        if not refresh and _is_finished(path, month):
            done.append(Fetched(path, "kept"))
            continue
        url = f"{base_url.rstrip('/')}/{family.partition('_')[0]}/{path.name}"
        try:
            data, action = _download_patiently(url, timeout), "refreshed" if path.exists() else "downloaded"
        except _FailedError as error:
            cure = (
                "Check the days and --base-url." if error.final else "Run the same command again; it keeps what it has."
            )
            problems.append(Problem(str(error), cure, url))
            if error.unreachable:
                break
        else:
            _save(path, data)
            done.append(Fetched(path, action))
    if problems:
        raise InputError(*problems, notices=[f"{len(done)} of {len(wanted)} files are in {out}"])
    return done


def _check(start: dt.date, end: dt.date, families: Sequence[str], base_url: str) -> None:
    if start > end:
        raise InputError(Problem(f"--from {start} is after --to {end}", "Give the earlier day first."))
    if unknown := [family for family in families if family not in FAMILIES]:
        raise InputError(Problem(f"there is no family {unknown[0]!r}", f"Use some of: {', '.join(FAMILIES)}."))
    if not base_url.startswith(("https://", "http://")):
        raise InputError(Problem(f"{base_url!r} is not a web address", "Begin it with https://.", "--base-url"))


def _months(start: dt.date, end: dt.date) -> Iterator[dt.date]:
    month = start.replace(day=1)
    while month <= end:
        yield month
        month = calendar.add_months(month, 1)


def _is_finished(path: Path, month: dt.date) -> bool:
    """Whether a sound zip is there that NYISO will not add to: it has the last day whole, or was made afterwards."""
    following = calendar.add_months(month, 1)
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.infolist()
            if not members or archive.testzip() or calendar.day_of(int(time.time())) < following:
                return False
            for member in members:
                if member.filename.startswith(f"{following - calendar.ONE_DAY:%Y%m%d}"):
                    by_interval = "realtime" in path.name or "rtasp" in path.name
                    return not by_interval or f"{following:%m/%d/%Y} 00:00".encode() in archive.read(member)[-500:]
            newest = dt.date(*max(member.date_time for member in members)[:3])
    except (OSError, ValueError, *_DAMAGED):
        return False
    return not month - calendar.ONE_DAY <= newest <= following and path.stat().st_mtime > calendar.day_end(following)


def _download_patiently(url: str, timeout: int) -> bytes:
    for attempt in range(1, ATTEMPTS):
        try:
            return _download(url, timeout)
        except _FailedError as error:
            if error.final:
                raise
            time.sleep(PAUSE_SECONDS * attempt)
    return _download(url, timeout)


def _download(url: str, timeout: int) -> bytes:
    data, deadline = io.BytesIO(), time.monotonic() + timeout * SLOWEST_DOWNLOAD
    try:
        with urllib.request.urlopen(
            urllib.request.Request(url, headers={"User-Agent": "trueup"}), timeout=timeout
        ) as reply:
            while piece := reply.read1(2**20):
                data.write(piece)
                if data.tell() > MOST_BYTES or time.monotonic() > deadline:
                    raise _FailedError("the download is too large, or too slow", final=data.tell() > MOST_BYTES)
        with zipfile.ZipFile(data) as archive:
            if sum(member.file_size for member in archive.infolist()) > 16 * MOST_BYTES or archive.testzip():
                raise zipfile.BadZipFile
    except urllib.error.HTTPError as error:
        error.close()
        raise _FailedError(
            f"the server answered {error.code} {error.reason}", final=error.code < 500 and error.code not in (408, 429)
        ) from None
    except (urllib.error.URLError, TimeoutError) as error:
        cause = f"no answer in {ATTEMPTS} attempts: {getattr(error, 'reason', error)}"
        raise _FailedError(cause, unreachable=True) from None
    except (OSError, http.client.HTTPException, ValueError, *_DAMAGED):
        raise _FailedError(f"no whole zip file came in {ATTEMPTS} attempts") from None
    return data.getvalue()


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
        raise InputError(
            Problem(f"cannot be written: {error.strerror}", "Free some space, or choose another --out.", str(path))
        ) from None
    finally:
        if part.parent.is_dir():
            part.unlink(missing_ok=True)
