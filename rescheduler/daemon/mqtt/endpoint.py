"""Where a broker is, and how to prove who we are to it."""

import ssl
from pathlib import Path
from typing import Annotated
from urllib.parse import SplitResult, unquote, urlsplit

from msgspec import Meta, Struct

from rescheduler.railway.errors import InputError

DEFAULT_URL = "mqtt://127.0.0.1:1883"
DEFAULT_PORTS = {"mqtt": 1883, "mqtts": 8883}


class Endpoint(Struct, frozen=True, forbid_unknown_fields=True):
    """The `[broker]` settings. It prints as its address alone, so no secret reaches a log."""

    url: str = DEFAULT_URL
    username: str | None = None
    password: str | None = None
    password_file: str | None = None
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None
    key_password: str = ""
    client_id: str | None = None
    keepalive_s: Annotated[int, Meta(ge=1, le=3600)] = 10

    def __repr__(self) -> str:
        host, port = self.address()
        return f"{self._parts().scheme}://{host}:{port}"

    def __rich_repr__(self) -> list[str]:  # type: ignore[override]
        return [repr(self)]

    def address(self) -> tuple[str, int]:
        parts = self._parts()
        return parts.hostname or "", parts.port or DEFAULT_PORTS[parts.scheme]

    def credentials(self) -> tuple[str | None, str | None]:
        parts = self._parts()
        username = unquote(parts.username) if parts.username else self.username
        password = unquote(parts.password) if parts.password else self.password
        if password is None and self.password_file:
            try:
                password = Path(self.password_file).read_text("utf-8-sig").rstrip("\r\n")
            except (OSError, UnicodeError) as error:
                cause = error.strerror if isinstance(error, OSError) else "it is not UTF-8"
                raise InputError(f"broker.password_file: {self.password_file}: {cause}") from None
        if password is not None and username is None:
            raise InputError("broker: a password needs a username")
        return username, password

    def tls(self) -> ssl.SSLContext | None:
        """Checks the broker's certificate and name. Its files are read anew on each call."""
        if self._parts().scheme == "mqtt":
            if self.ca_file or self.cert_file or self.key_file:
                raise InputError("broker: certificates are set, so the URL must begin mqtts://")
            return None
        if self.key_file and not self.cert_file:
            raise InputError("broker.key_file needs broker.cert_file")
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
        except OSError as error:
            raise InputError(f"broker.ca_file: {self.ca_file}: {error.strerror}") from None
        try:
            if self.cert_file:
                context.load_cert_chain(self.cert_file, self.key_file, lambda: self.key_password)
        except OSError as error:
            raise InputError(
                f"broker.cert_file: cannot use {self.cert_file} with the key in "
                f"{self.key_file or self.cert_file} and key_password: {error.strerror}"
            ) from None
        return context

    def check(self) -> None:
        """Raise InputError now for what would fail on every attempt to connect."""
        self.credentials()
        self.tls()

    def _parts(self) -> SplitResult:
        # The URL may hold a password, so the message does not repeat it.
        try:
            parts = urlsplit(self.url)
            host = (parts.hostname or "").encode("idna")
            bare = parts.path in ("", "/") and not parts.query and not parts.fragment
            if parts.scheme in DEFAULT_PORTS and host and parts.port != 0 and bare:
                return parts
        except ValueError:
            pass
        raise InputError("broker: the URL must be mqtt://HOST[:PORT] or mqtts://HOST[:PORT]")
