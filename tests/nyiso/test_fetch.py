"""`fetch`, against servers of the test's own on loopback. Pauses are recorded, and not taken."""

import datetime as dt
import errno
import http.client
import http.server
import io
import os
import shutil
import socket
import ssl
import subprocess
import threading
import time
import zipfile
from pathlib import Path
from types import SimpleNamespace

import pytest

from trueup import calendar
from trueup_nyiso import fetch

DAMASP = "20240201damasp_csv.zip"
SERVERS_CLOCK = "Mon, 01 Apr 2024 12:00:00 GMT"


def month_zip(name, last_day, made=(2024, 3, 1, 4, 0, 0)):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as archive:
        for day in range(1, last_day + 1):
            archive.writestr(zipfile.ZipInfo(f"{name[:6]}{day:02}{name[8:-8]}.csv", made), '"03/01/2024 00:00:00"')
    return data.getvalue()


class Handler(http.server.BaseHTTPRequestHandler):
    """Answers as a site or as a proxy. A fault is a word, a status, or a status with its Retry-After."""

    def do_GET(self):
        server = self.server
        server.asked.append(self.path)
        fault = server.fault = server.script.pop(0) if server.script else None
        server.heard.release()
        if fault == "stall":
            self.rfile.read()  # until the client hangs up
            return
        status, retry_after = fault if isinstance(fault, tuple) else (fault, None)
        last_day = 0 if fault == "empty" else server.last_day
        body = b"<html>" if fault == "page" else month_zip(self.path.rpartition("/")[2], last_day)
        self.send_response_only(status if isinstance(status, int) else 200)
        for name, value in {"Content-Length": len(body), "Date": server.clock, "Retry-After": retry_after}.items():
            if value is not None:
                self.send_header(name, str(value))
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body[:50] if fault == "cut" else body)

    do_CONNECT = do_GET

    def log_message(self, *args):
        pass


@pytest.fixture(autouse=True)
def no_proxy(monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("no_proxy", "127.0.0.1")


@pytest.fixture(autouse=True)
def pauses(monkeypatch):
    asked_for = []
    now = dt.datetime(2024, 4, 1, 12, tzinfo=dt.UTC).timestamp
    monkeypatch.setattr("urllib3.util.retry.time", SimpleNamespace(sleep=asked_for.append, time=now))
    return asked_for


@pytest.fixture
def serve():
    """Starts a server. Its `script` lists what goes wrong with the next requests, and `asked` records them all."""
    started = []

    def start(tls=None):
        server = http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        server.asked, server.script, server.last_day, server.clock = [], [], 29, SERVERS_CLOCK
        server.address, server.heard = f"127.0.0.1:{server.server_port}", threading.Semaphore(0)
        threading.Thread(target=server.serve_forever, args=(0.002,), daemon=True).start()
        started.append(server)
        return server

    yield start
    for server in started:
        server.shutdown()
        server.server_close()


@pytest.fixture
def server(serve):
    return serve()


@pytest.fixture
def stalls_time_out_at_once(server, monkeypatch):
    getresponse = http.client.HTTPConnection.getresponse

    def impatiently(connection):
        assert server.heard.acquire(timeout=30)
        if server.fault == "stall":
            connection.sock.settimeout(0.001)
        return getresponse(connection)

    monkeypatch.setattr(http.client.HTTPConnection, "getresponse", impatiently)


@pytest.fixture
def deaf_address():
    """A port that is ours, and refuses connections."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{held.getsockname()[1]}"


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def get(cli, server, out):
    def run(*options, first="2024-02-10", site=f"http://{server.address}"):
        done = cli("fetch", "--from", first, "--to", "2024-02-11", "--out", out, "--base-url", f"{site}/csv", *options)
        return done._replace(err=" ".join(done.err.split()))

    return run


@pytest.fixture
def use_proxy(monkeypatch):
    def use(address):
        monkeypatch.delenv("no_proxy")
        for scheme in ("http", "https"):
            monkeypatch.setenv(f"{scheme}_proxy", f"http://ann:hunter2@{address}")

    return use


def test_it_gets_each_family_and_month_once(get, server):
    assert get().code == 0
    names = [
        "damlbmp/20240201damlbmp_zone",
        "realtime/20240201realtime_zone",
        "damasp/20240201damasp",
        "rtasp/20240201rtasp",
    ]
    assert server.asked == [f"/csv/{name}_csv.zip" for name in names]
    assert get().out.count("kept") == 4
    assert len(server.asked) == 4
    assert get("--generators", first="2024-01-31").out.count("downloaded") == 8


def test_an_unfinished_or_damaged_month_is_refreshed(get, server, out):
    server.last_day = 11
    get("--family", "damasp")
    server.last_day = 29
    assert "refreshed" in get("--family", "damasp").out
    (out / DAMASP).write_bytes(b"PK")
    assert "refreshed" in get("--family", "damasp").out
    assert "kept" in get("--family", "damasp").out


@pytest.mark.parametrize(
    ("taken", "action"),
    [
        ("2024-03-01T05:00:00-05:00", "refreshed"),
        ("2024-03-10T23:59:59-04:00", "refreshed"),
        ("2024-03-11T00:00:00-04:00", "kept"),
    ],
)
def test_a_copy_taken_within_ten_days_of_its_months_end_is_fetched_again(get, out, taken, action):
    get("--family", "damasp")
    os.utime(out / DAMASP, (dt.datetime.fromisoformat(taken).timestamp(),) * 2)
    assert action in get("--family", "damasp").out
    assert "kept" in get("--family", "damasp").out


def test_a_file_dated_in_the_future_is_not_final_before_its_time(get, monkeypatch):
    get("--family", "damasp")
    monkeypatch.setattr(time, "time", lambda: calendar.day_start(dt.date(2024, 3, 5)))
    assert "refreshed" in get("--family", "damasp").out


def test_refresh_downloads_a_finished_month_again_and_once(get, server):
    get("--family", "damasp")
    assert "refreshed" in get("--family", "damasp", "--family", "damasp", "--refresh").out
    assert len(server.asked) == 2


@pytest.mark.parametrize("fault", [404, 500, "cut", "page", "empty", "fewer days", "full disk"])
def test_a_failed_refresh_leaves_the_copy_as_it_was(get, server, out, monkeypatch, fault):
    def no_space(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    get("--family", "damasp")
    before = (out / DAMASP).read_bytes(), (out / DAMASP).stat().st_mtime_ns
    server.script = [fault] * 3
    if fault == "fewer days":
        server.last_day = 27
    if fault == "full disk":
        monkeypatch.setattr(os, "fsync", no_space)
    done = get("--family", "damasp", "--refresh")
    assert done.code == 2
    assert "the earlier copy is kept" in done.err
    assert ("Free some" in done.err) == (fault == "full disk")
    assert [(file.read_bytes(), file.stat().st_mtime_ns) for file in out.iterdir()] == [before]


@pytest.mark.usefixtures("stalls_time_out_at_once")
@pytest.mark.parametrize("fault", [503, "cut", "page", "stall"])
def test_a_passing_fault_is_tried_again(get, server, fault):
    server.script = [fault]
    assert get("--family", "rtasp").code == 0
    assert len(server.asked) == 2


@pytest.mark.usefixtures("stalls_time_out_at_once")
@pytest.mark.parametrize(("fault", "attempts"), [(404, 1), (500, 3), ("cut", 3), ("empty", 3), ("stall", 3)])
def test_a_lasting_fault_ends_with_no_part_file_and_the_other_files(get, server, out, fault, attempts):
    server.script = [fault] * attempts
    done = get("--family", "rtasp", "--family", "damasp")
    assert (done.code, len(server.asked)) == (2, attempts + 1)
    assert "20240201rtasp_csv.zip" in done.err
    assert [file.name for file in out.iterdir()] == [DAMASP]


def test_any_number_of_absent_files_leaves_the_others(get, server, out):
    server.script = [404] * 7
    assert "1 of 8 files" in get(first="2024-01-31").err
    assert [file.name for file in out.iterdir()] == ["20240201rtasp_csv.zip"]


def test_a_file_held_open_leaves_the_others(get, out, monkeypatch):
    replace = Path.replace

    def held_open(part, path):
        if path.name == DAMASP:
            raise PermissionError(errno.EACCES, "Access is denied")
        return replace(part, path)

    monkeypatch.setattr(Path, "replace", held_open)
    done = get()
    assert (done.code, len(list(out.iterdir()))) == (2, 3)
    assert "Close" in done.err


def test_a_dead_server_is_given_up_after_three_files_and_the_rest_are_counted(get, deaf_address):
    get("--family", "rtasp")
    done = get(first="2024-01-31", site=f"http://{deaf_address}")
    assert (done.code, done.err.count("no answer")) == (2, 3)
    assert "1 of 8 files" in done.err
    assert "not tried: 20240101rtasp_csv.zip and 3 more" in done.err


@pytest.mark.parametrize(
    ("retry_after", "seconds"),
    [
        ("7", 7),
        ("120", 120),
        ("Mon, 01 Apr 2024 12:00:45 GMT", 45),
        ("Mon Apr  1 12:00:45 2024", 45),
        ("Mon, 01 Apr 2024 11:00:00 GMT", 0),
        ("-3", 0),
        ("soon", 0),
    ],
)
@pytest.mark.parametrize("status", [429, 503])
def test_retry_after_is_waited_for(get, server, pauses, status, retry_after, seconds):
    server.script = [(status, retry_after)]
    assert (get("--family", "damasp").code, sum(pauses)) == (0, seconds)


def test_a_wait_is_shown_as_progress(server, out):
    server.script, shown, day = [(429, 7)], [], dt.date(2024, 2, 1)
    site = f"http://{server.address}"
    fetch.fetch(day, day, out, families=["damasp"], base_url=site, progress=lambda text, *_: shown.append(text))
    assert f"{DAMASP}: waiting 7 s, as the server asks" in shown


@pytest.mark.parametrize("retry_after", ["3600", "Mon, 01 Apr 2024 13:00:00 GMT"])
def test_too_long_a_wait_is_reported_and_not_taken(get, server, pauses, retry_after):
    server.script = [(503, retry_after)]
    done = get()
    assert (done.code, pauses, len(server.asked)) == (2, [], 4)
    assert "wait 3,600 s" in done.err
    assert "at most 120 s" in done.err


@pytest.mark.skipif(not shutil.which("openssl"), reason="openssl makes the certificate")
def test_an_untrusted_certificate_is_named_and_its_fix_works(get, serve, pauses, tmp_path, monkeypatch):
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -keyout key.pem -out ours.pem"
    names = "-subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    subprocess.run(["openssl", *request.split(), *names.split()], cwd=tmp_path, check=True, capture_output=True)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(tmp_path / "ours.pem", tmp_path / "key.pem")
    site = f"https://{serve(tls).address}"
    done = get("--family", "damasp", site=site)
    assert (done.code, pauses) == (2, [])
    assert "certificate cannot be trusted" in done.err
    assert "SSL_CERT_FILE" in done.err
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ours.pem"))
    assert get("--family", "damasp", site=site).code == 0


def test_a_proxy_is_used(get, server, serve, use_proxy):
    proxy = serve()
    use_proxy(proxy.address)
    assert (get().code, len(proxy.asked), server.asked) == (0, 4, [])


@pytest.mark.parametrize(
    ("scheme", "status", "attempts", "cure"),
    [
        ("http", 407, 1, "USER:PASSWORD"),
        ("https", 407, 1, "USER:PASSWORD"),
        ("https", 403, 1, "allow"),
        ("https", 502, 1, "allow"),
        ("http", 502, 3, "again"),
    ],
)
def test_a_proxys_refusal_is_named(get, server, serve, use_proxy, scheme, status, attempts, cure):
    proxy = serve()
    proxy.script = [status] * 3
    use_proxy(proxy.address)
    done = get("--family", "damasp", site=f"{scheme}://{server.address}")
    assert (done.code, len(proxy.asked)) == (2, attempts)
    assert f"the proxy {proxy.address}" in done.err
    assert cure in done.err.partition("Fix:")[2]
    assert "hunter2" not in done.err


@pytest.mark.parametrize("scheme", ["http", "https"])
@pytest.mark.parametrize("mistyped", ["", "x"])
def test_a_proxy_that_is_not_there_is_named(get, server, use_proxy, deaf_address, scheme, mistyped):
    use_proxy(deaf_address + mistyped)
    done = get("--family", "damasp", site=f"{scheme}://{server.address}")
    assert f"the proxy {deaf_address}" in done.err
    assert f"{scheme.upper()}_PROXY" in done.err
    assert "hunter2" not in done.err


def test_a_proxy_that_is_bypassed_is_not_blamed(get, server, deaf_address, monkeypatch):
    monkeypatch.setenv("http_proxy", f"http://{server.address}")
    done = get("--family", "damasp", site=f"http://{deaf_address}")
    assert "no answer" in done.err
    assert "the proxy" not in done.err


@pytest.mark.parametrize("site", ["{}", "http://{}x", "http://{}/a b", "http://{}/é", "http://"])
def test_a_mistyped_address_is_named(get, server, site):
    assert "is not a web address" in get(site=site.format(server.address)).err
