"""Who may call what: bearer tokens and certificates, read and checked once at start."""

import hmac
import ssl
from pathlib import Path

import grpc
from grpc import StatusCode

from lengthmax.errors import InputError
from lengthmax.server.errors import StatusError
from lengthmax.server.settings import Settings
from lengthmax.token_file import read_tokens


class Access:
    """An admin token allows everything, and any other token everything but changes."""

    def __init__(self, settings: Settings, *, loopback: bool) -> None:
        self._users = _tokens("--token", settings.token, settings.token_file)
        self._admins = _tokens("--admin-token", settings.admin_token, settings.admin_token_file)
        self._loopback = loopback

    def is_open(self, *, admin: bool) -> bool:
        """Whether every caller would pass `check`."""
        return not self._users and (not admin or (self._loopback and not self._admins))

    def may_administer(self, authorization: str) -> bool:
        try:
            self.check(authorization, admin=True)
        except StatusError:
            return False
        return True

    def check(self, authorization: str, *, admin: bool) -> None:
        scheme, _, token = authorization.strip().partition(" ")
        offered = token.strip().encode(errors="replace") if scheme.lower() == "bearer" else b""
        if _is_among(offered, self._admins):
            return
        is_user = _is_among(offered, self._users)
        if not is_user and (self._users or (admin and self._admins)):
            problem = "the bearer token is not valid" if offered else "no bearer token was sent"
            needed = "an admin token" if admin and self._admins else "a token"
            message = f"{problem}, and this call needs {needed}"
            raise StatusError(StatusCode.UNAUTHENTICATED, message, "auth")
        if admin and self._admins:
            raise StatusError(
                StatusCode.PERMISSION_DENIED, "this call needs an admin token", "auth"
            )
        if admin and not self._loopback:
            message = (
                "off loopback, training and vocabulary changes are refused until the server "
                "has an admin token (--admin-token-file)"
            )
            raise StatusError(StatusCode.PERMISSION_DENIED, message, "auth")


def _is_among(offered: bytes, tokens: list[bytes]) -> bool:
    return any(hmac.compare_digest(offered, token) for token in tokens)


def _tokens(flag: str, given: str | None, path: Path | None) -> list[bytes]:
    tokens = [] if given is None else [given.strip()]
    if path is not None:
        listed = read_tokens(path)
        if not listed:
            raise InputError(f"{flag}-file {path} holds no token")
        tokens += listed
    if not all(token and token.isascii() and token.isprintable() for token in tokens):
        raise InputError(f"each token of {flag} and {flag}-file must be a line of printable ASCII")
    return [token.encode() for token in tokens]


class Certificates:
    """The same identity and the same demand on clients, for the gRPC port and the HTTP port."""

    def __init__(self, cert: Path, key: Path, client_ca: Path | None) -> None:
        self._cert, self._key = cert.read_bytes(), key.read_bytes()
        self._client_ca = client_ca.read_bytes() if client_ca else None
        self.http = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        try:
            self.http.load_cert_chain(cert, key, password="")
        except ssl.SSLError as error:
            raise InputError(
                f"--tls-cert {cert} and --tls-key {key} are not a PEM certificate and its "
                "unencrypted key"
            ) from error
        if client_ca:
            self.http.verify_mode = ssl.CERT_REQUIRED
            try:
                self.http.load_verify_locations(client_ca)
            except ssl.SSLError as error:
                raise InputError(f"--tls-client-ca {client_ca} holds no PEM certificate") from error

    @classmethod
    def of(cls, settings: Settings) -> "Certificates | None":
        if settings.tls_cert is None or settings.tls_key is None:
            return None
        return cls(settings.tls_cert, settings.tls_key, settings.tls_client_ca)

    def grpc(self) -> grpc.ServerCredentials:
        return grpc.ssl_server_credentials(
            [(self._key, self._cert)], self._client_ca, self._client_ca is not None
        )
