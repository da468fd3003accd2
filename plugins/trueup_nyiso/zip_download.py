"""Downloads zips from one server, tries again where that may help, and says why a download failed."""

import datetime as dt
import email.message
import email.utils
import http.client
import io
import math
import re
import ssl
import time
import urllib.error
import urllib.parse
import urllib.request
import zipfile
import zlib
from collections.abc import Callable

ATTEMPTS = 3
PAUSE_SECONDS = 0.5
LONGEST_WAIT_SECONDS = 120
"""The longest `Retry-After` that is waited for."""
MOST_BYTES = 2**30
SLOWEST_DOWNLOAD = 20
"""A whole download may take this many time-outs."""
DAMAGED_ZIP = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError)
RUN_AGAIN = "Run the same command again; it keeps what it has."


class FetchError(Exception):
    """Why a file was not got. Trying again cannot mend a `final` fault, and a `general` one may meet every file."""

    def __init__(
        self, cause: str, cure: str, *, final: bool = False, general: bool = False, retry_after: int = 0
    ) -> None:
        super().__init__(cause)
        self.cause, self.cure = cause, cure
        self.final, self.general, self.retry_after = final, general, retry_after


class ZipDownloader:
    """Gets whole, sound zips from the server of `base_url`, through the system's proxy if it has one."""

    def __init__(self, base_url: str, timeout: int) -> None:
        address = urllib.parse.urlsplit(base_url)
        self._timeout = timeout
        self._opener = urllib.request.build_opener()
        self._proxy = _proxy_for(address)
        self._proxy_variable = f"{address.scheme.upper()}_PROXY"
        self._retry_after = 0  # the wait that the server last asked for, which holds for the next file too

    def download(self, url: str, on_wait: Callable[[int], None]) -> bytes:
        """The zip at `url`. `on_wait` is told the seconds of each wait that the server asks for."""
        failures = 0
        while True:
            if self._retry_after:
                on_wait(self._retry_after)
            if pause := max(self._retry_after, PAUSE_SECONDS * failures):
                time.sleep(pause)
            self._retry_after = 0
            try:
                return self._attempt(url)
            except FetchError as error:
                failures += 1
                self._retry_after = error.retry_after
                if error.final:
                    raise
                if failures == ATTEMPTS:
                    error.cause += f" (tried {ATTEMPTS} times)"
                    raise

    def _attempt(self, url: str) -> bytes:
        data, deadline = io.BytesIO(), time.monotonic() + self._timeout * SLOWEST_DOWNLOAD
        try:
            with self._open(url) as reply:
                while piece := reply.read1(2**20):
                    data.write(piece)
                    if data.tell() > MOST_BYTES:
                        raise FetchError("the download is too large", "Check --base-url.", final=True)
                    if time.monotonic() > deadline:
                        raise FetchError("the download is too slow", "Give a longer --timeout.")
            with zipfile.ZipFile(data) as archive:
                unpacked_bytes = sum(member.file_size for member in archive.infolist())
                if not 0 < unpacked_bytes <= 16 * MOST_BYTES or archive.testzip():
                    raise zipfile.BadZipFile
        except TimeoutError as error:
            raise self._connection_error(error) from None
        except (OSError, http.client.HTTPException, ValueError, *DAMAGED_ZIP):
            raise FetchError(f"no whole zip file came{self._by_proxy}", RUN_AGAIN) from None
        return data.getvalue()

    def _open(self, url: str) -> http.client.HTTPResponse:
        request = urllib.request.Request(url, headers={"User-Agent": "trueup"})
        try:
            reply: http.client.HTTPResponse = self._opener.open(request, timeout=self._timeout)
        except urllib.error.HTTPError as error:
            error.close()
            raise self._status_error(error) from None
        except urllib.error.URLError as error:
            raise self._connection_error(error.reason) from None
        except (ValueError, http.client.InvalidURL):
            if not self._proxy:
                raise
            # The exception's own words may hold the proxy's password.
            cure = f"Set {self._proxy_variable} to http://HOST:PORT."
            raise FetchError(f"the proxy {self._proxy} is not an address", cure, final=True, general=True) from None
        return reply

    @property
    def _by_proxy(self) -> str:
        return f" through the proxy {self._proxy}" if self._proxy else ""

    def _status_error(self, error: urllib.error.HTTPError) -> FetchError:
        if error.code == http.HTTPStatus.PROXY_AUTHENTICATION_REQUIRED:
            return self._proxy_refusal(error.code)
        answered = f"the server answered {error.code} {error.reason}{self._by_proxy}"
        wait = _retry_after(error.headers)
        may_pass = error.code >= 500 or error.code in (408, 429) or wait > 0
        if not may_pass:
            return FetchError(answered, "Check the days and --base-url.", final=True)
        if wait > LONGEST_WAIT_SECONDS:
            cause = f"{answered}, and asks us to wait {wait:,} s; fetch waits at most {LONGEST_WAIT_SECONDS} s"
            return FetchError(cause, "Run the same command again after that time.", final=True, general=True)
        return FetchError(answered, RUN_AGAIN, general=wait > 0, retry_after=wait)

    def _connection_error(self, reason: BaseException | str) -> FetchError:
        if isinstance(reason, ssl.SSLCertVerificationError):
            cause = f"the server's certificate cannot be trusted: {reason}"
            cure = (
                "If your network inspects secure traffic, set SSL_CERT_FILE to a PEM file of its root certificate. "
                "Otherwise check this computer's date, and --base-url."
            )
            return FetchError(cause, cure, final=True, general=True)
        if tunnel := re.match(r"Tunnel connection failed: (\d+)", str(reason)):
            return self._proxy_refusal(int(tunnel[1]))
        if isinstance(reason, ssl.SSLError):
            cause = f"no secure connection was made{self._by_proxy}: {reason}"
            return FetchError(cause, "Check --base-url, and that no firewall blocks it.", general=True)
        if self._proxy:
            cure = f"Check {self._proxy_variable} or the system's proxy settings, or list the server in NO_PROXY."
        else:
            cure = f"Check the network and --base-url. If your network needs a proxy, set {self._proxy_variable}."
        return FetchError(f"no answer{self._by_proxy}: {reason}", cure, general=True)

    def _proxy_refusal(self, status: int) -> FetchError:
        proxy = f"the proxy {self._proxy or 'of this network'}"
        if status == http.HTTPStatus.PROXY_AUTHENTICATION_REQUIRED:
            cure = f"Set {self._proxy_variable} to http://USER:PASSWORD@HOST:PORT, or download the zips in a browser."
            return FetchError(f"{proxy} wants a valid name and password ({status})", cure, final=True, general=True)
        cure = "Check --base-url, and ask whoever runs the proxy to allow that server."
        return FetchError(f"{proxy} did not connect to the server ({status})", cure, final=status < 500, general=True)


def _proxy_for(address: urllib.parse.SplitResult) -> str:
    """The host and port of the proxy for an address, without any password; empty if it is reached directly."""
    proxy = urllib.request.getproxies().get(address.scheme)
    if not proxy or urllib.request.proxy_bypass(address.netloc):
        return ""
    return proxy.rpartition("@")[2].rpartition("://")[2].rstrip("/")


def _retry_after(headers: email.message.Message) -> int:
    """The seconds that a reply asks us to wait, or 0. A date is measured on the server's clock, if it gives one."""
    asked = headers.get("Retry-After", "").strip()
    if re.fullmatch(r"[0-9]{1,20}", asked):
        return int(asked)
    until = _http_date(asked)
    if until is None:
        return 0
    now = _http_date(headers.get("Date", "")) or time.time()
    return max(0, math.ceil(until - now))


def _http_date(text: str) -> float | None:
    try:
        moment = email.utils.parsedate_to_datetime(text)
    except (ValueError, OverflowError):
        return None
    return moment.replace(tzinfo=moment.tzinfo or dt.UTC).timestamp()
