"""`fetch`, against a server of the test's own on loopback."""

import http.server
import io
import threading
import zipfile

import pytest

from trueup_nyiso import fetch


def month_zip(name, last_day, made=(2024, 3, 1, 4, 0, 0)):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as archive:
        for day in range(1, last_day + 1):
            archive.writestr(zipfile.ZipInfo(f"{name[:6]}{day:02}{name[8:-8]}.csv", made), '"03/01/2024 00:00:00"')
    return data.getvalue()


@pytest.fixture
def server(monkeypatch):
    """Its `script` lists what goes wrong with the next requests, and `asked` records them all."""
    monkeypatch.setattr(fetch, "PAUSE_SECONDS", 0)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    release = threading.Event()

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            running.asked.append(self.path)
            fault = running.script.pop(0) if running.script else None
            if fault == "stall":
                release.wait(5)
                return
            body = b"<html>" if fault == "page" else month_zip(self.path.rpartition("/")[2], running.last_day)
            self.send_response(fault if isinstance(fault, int) else 200)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body[:50] if fault == "cut" else body)

        def log_message(self, *args):
            pass

    running = http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    running.asked, running.script, running.last_day = [], [], 29
    threading.Thread(target=running.serve_forever, args=(0.01,), daemon=True).start()
    yield running
    release.set()
    running.shutdown()
    running.server_close()


@pytest.fixture
def get(cli, server, tmp_path):
    address = f"http://127.0.0.1:{server.server_port}/csv"
    return lambda *options, first="2024-02-10": cli(
        "fetch", "--from", first, "--to", "2024-02-11", "--out", tmp_path / "out", "--base-url", address, *options
    )


def test_it_gets_each_family_and_month_once(get, server, tmp_path):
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


def test_an_unfinished_or_damaged_month_is_refreshed(get, server, tmp_path):
    server.last_day = 11
    get("--family", "damasp")
    server.last_day = 29
    assert "refreshed" in get("--family", "damasp").out
    (tmp_path / "out" / "20240201damasp_csv.zip").write_bytes(b"PK")
    assert "refreshed" in get("--family", "damasp").out
    assert "kept" in get("--family", "damasp").out


@pytest.mark.parametrize("fault", [503, "cut", "page", "stall"])
def test_a_passing_fault_is_tried_again(get, server, fault):
    server.script = [fault]
    assert get("--family", "rtasp", "--timeout", 1).code == 0
    assert len(server.asked) == 2


@pytest.mark.parametrize(("fault", "attempts"), [(404, 1), (500, 3), ("cut", 3)])
def test_a_lasting_fault_ends_with_no_part_file_and_the_other_files(get, server, tmp_path, fault, attempts):
    server.script = [fault] * attempts
    done = get("--family", "rtasp", "--family", "damasp")
    assert (done.code, len(server.asked)) == (2, attempts + 1)
    assert "20240201rtasp_csv.zip" in done.err
    assert [file.name for file in (tmp_path / "out").iterdir()] == ["20240201damasp_csv.zip"]


def test_refresh_downloads_a_finished_month_again(get, server):
    get("--family", "damasp")
    assert "refreshed" in get("--family", "damasp", "--refresh").out
    assert len(server.asked) == 2
