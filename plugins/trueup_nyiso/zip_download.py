"""Downloads zips from one server, and says why a download failed. urllib3 tries again where that may help."""

import io
import math
import re
import ssl
import time
import urllib.parse
import urllib.request
import zipfile
import zlib
from collections.abc import Callable

import urllib3
from urllib3.exceptions import HTTPError, InvalidHeader, MaxRetryError, ProtocolError

RETRIES = 2
LONGEST_WAIT_SECONDS = 120
"""The longest `Retry-After` that is waited for."""
MOST_BYTES = 2**30
SLOWEST_DOWNLOAD = 20
"""A whole download may take this many time-outs."""
DAMAGED_ZIP = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError)
RUN_AGAIN = "Run the same command again; it keeps what it has."
_HEADERS = {"User-Agent": "trueup"}
_MAY_PASS = (408, 429, *range(500, 600))


class FetchError(Exception):
    """Why a file was not got. A `general` fault may meet every file."""

    def __init__(self, cause: str, fix: str, *, general: bool = False) -> None:
        super().__init__(cause)
        self.cause, self.fix, self.general = cause, fix, general


class ZipDownloader:
    """Gets whole, sound zips from the server of `base_url`, through the system's proxy if it has one."""

    def __init__(self, base_url: str, timeout: int) -> None:
        address = urllib.parse.urlsplit(base_url)
        proxy = (
            "" if urllib.request.proxy_bypass(address.netloc) else urllib.request.getproxies().get(address.scheme, "")
        )
        scheme, _, rest = proxy.rpartition("://")
        self._password, _, self._proxy = rest.rstrip("/").rpartition("@")
        self._proxy_url, self._variable = f"{scheme or 'http'}://{self._proxy}", f"{address.scheme.upper()}_PROXY"
        self._by_proxy, self._timeout = f" through the proxy {self._proxy}" if proxy else "", timeout

    def download(self, url: str, on_wait: Callable[[int], None]) -> bytes:
        """The zip at `url`. `on_wait` is told the seconds of each wait that the server asks for."""
        retries = _retries(on_wait)
        try:
            with self._pool() as pool:
                while True:
                    with pool.request(
                        "GET", url, retries=retries, timeout=self._timeout, preload_content=False
                    ) as reply:
                        if reply.status != 200:
                            raise self._status_error(reply.status, f"{reply.status} {reply.reason}")
                        try:
                            return self._whole_zip(reply)
                        except (HTTPError, OSError, ValueError, *DAMAGED_ZIP):
                            retries = (reply.retries or retries).increment("GET", url, error=_NoZipError())
        except HTTPError as error:
            raise self._connection_error(error.reason or error if isinstance(error, MaxRetryError) else error) from None

    def _pool(self) -> urllib3.PoolManager:
        if not self._proxy:
            return urllib3.PoolManager(headers=_HEADERS)
        login = urllib3.make_headers(proxy_basic_auth=urllib.parse.unquote(self._password) or None)
        return urllib3.ProxyManager(self._proxy_url, headers=_HEADERS, proxy_headers=login)

    def _whole_zip(self, reply: urllib3.BaseHTTPResponse) -> bytes:
        data, deadline = io.BytesIO(), time.monotonic() + self._timeout * SLOWEST_DOWNLOAD
        while piece := reply.read1(2**20):
            data.write(piece)
            if data.tell() > MOST_BYTES:
                raise FetchError("the download is too large", "Check --base-url.")
            if time.monotonic() > deadline:
                raise FetchError("the download is too slow", "Give a longer --timeout.")
        with zipfile.ZipFile(data) as archive:
            if not 0 < sum(member.file_size for member in archive.infolist()) <= 16 * MOST_BYTES or archive.testzip():
                raise zipfile.BadZipFile
        return data.getvalue()

    def _status_error(self, status: int, words: str) -> FetchError:
        if status == 407:
            fix = f"Set {self._variable} to http://USER:PASSWORD@HOST:PORT, or download the zips in a browser."
            return FetchError(f"the proxy {self._proxy} wants a valid name and password ({status})", fix, general=True)
        fix = RUN_AGAIN if status in _MAY_PASS else "Check the days and --base-url."
        return FetchError(f"the server answered {words}{self._by_proxy}", fix, general=status == 429)

    def _connection_error(self, reason: BaseException) -> FetchError:
        if isinstance(reason, _NoZipError):
            return FetchError(f"no whole zip file came{self._by_proxy}", RUN_AGAIN)
        cause, fix = f"no answer{self._by_proxy}: {reason}", "Check the network and --base-url."
        if tunnel := re.search(r"Tunnel connection failed: (\d+)", str(reason)):
            if tunnel[1] == "407":
                return self._status_error(407, "")
            cause = f"the proxy {self._proxy} did not connect to the server ({tunnel[1]})"
            fix = "Check --base-url, and ask whoever runs the proxy to allow that server."
        elif any(isinstance(inner, ssl.SSLCertVerificationError) for inner in reason.args):
            cause = f"the server's certificate cannot be trusted: {reason}"
            fix = (
                "If your network inspects secure traffic, set SSL_CERT_FILE to a PEM file of its root certificate. "
                "Otherwise check this computer's date, and --base-url."
            )
        elif self._proxy:
            fix = f"Check {self._variable} or the system's proxy settings, or list the server in NO_PROXY."
        else:
            fix += f" If your network needs a proxy, set {self._variable}."
        return FetchError(cause, fix, general=True)


class _NoZipError(ProtocolError):
    """What came is cut short, or is no zip. It counts as a failure to read."""


def _retries(on_wait: Callable[[int], None]) -> urllib3.Retry:
    class Announced(urllib3.Retry):
        def parse_retry_after(self, retry_after: str) -> float:
            try:
                wait = math.ceil(super().parse_retry_after(retry_after))
            except InvalidHeader:
                return 0
            if wait > LONGEST_WAIT_SECONDS:
                cause = f"the server asks us to wait {wait:,} s; fetch waits at most {LONGEST_WAIT_SECONDS} s"
                raise FetchError(cause, "Run the same command again after that time.", general=True)
            on_wait(wait)
            return wait

    counts = Announced(total=None, connect=RETRIES, read=RETRIES, status=RETRIES, other=0, redirect=5)
    return counts.new(status_forcelist=_MAY_PASS, backoff_factor=0.5, raise_on_status=False)
