"""Bearer tokens and certificates: checked at start, and read again when their files change."""

import logging
import ssl
from pathlib import Path

from lengthmax._common.text_files import read_auth_tokens
from lengthmax._engine import Tls
from lengthmax.errors import InputError
from lengthmax.server.background import PeriodicTask
from lengthmax.server.settings import Settings

log = logging.getLogger(__name__)


class Credentials:
    """The last tokens and certificates that were sound. A faulty change leaves them in force."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.tokens: list[bytes] = []
        self.admin_tokens: list[bytes] = []
        self.tls: Tls | None = None
        self._pem_contents: tuple[bytes | None, ...] = ()
        readers = [
            ("--tls-cert", settings.tls_cert, self._read_certificates),
            ("--token-file", settings.token_file, self._read_tokens),
            ("--admin-token-file", settings.admin_token_file, self._read_admin_tokens),
        ]
        for _, _, read in readers:
            read()
        self._reloads = [
            (flag, read, PeriodicTask(log, f"cannot reload {flag}; the old one stays in force"))
            for flag, path, read in readers
            if path and path.is_file()  # A pipe can be read only once.
        ]

    def reload(self) -> bool:
        """Read the files again, which may block. Returns whether anything has changed."""
        has_changed = False
        for flag, read, polling in self._reloads:
            before = self.tokens, self.admin_tokens, self.tls
            with polling:
                read()
            if (self.tokens, self.admin_tokens, self.tls) != before:
                has_changed = True
                log.info("reloaded", extra={"flag": flag})
        return has_changed

    def _read_tokens(self) -> None:
        self.tokens = _tokens("--token", self._settings.token, self._settings.token_file)

    def _read_admin_tokens(self) -> None:
        given, path = self._settings.admin_token, self._settings.admin_token_file
        self.admin_tokens = _tokens("--admin-token", given, path)

    def _read_certificates(self) -> None:
        settings = self._settings
        cert, key, client_ca = settings.tls_cert, settings.tls_key, settings.tls_client_ca
        if cert is None or key is None:
            return
        authority = client_ca.read_bytes() if client_ca else None
        contents = cert.read_bytes(), key.read_bytes(), authority
        if contents == self._pem_contents:
            return
        _check_certificates(cert, key, client_ca)
        try:
            self.tls = Tls(*contents)
        except InputError as error:
            raise InputError(
                f"--tls-cert {cert} and --tls-key {key} cannot be used: {error}"
            ) from None
        self._pem_contents = contents


def _tokens(flag: str, given: str | None, path: Path | None) -> list[bytes]:
    tokens = [] if given is None else [given.strip()]
    if path is not None:
        listed = read_auth_tokens(path)
        if not listed:
            raise InputError(f"{flag}-file {path} holds no token")
        tokens += listed
    if not all(token and token.isascii() and token.isprintable() for token in tokens):
        raise InputError(f"each token of {flag} and {flag}-file must be a line of printable ASCII")
    return [token.encode() for token in tokens]


def _check_certificates(cert: Path, key: Path, client_ca: Path | None) -> None:
    """OpenSSL tells which file is at fault, and matches a key to any version of certificate."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        context.load_cert_chain(cert, key, password="")
    except ssl.SSLError as error:
        raise InputError(
            f"--tls-cert {cert} and --tls-key {key} are not a PEM certificate and its "
            "unencrypted key"
        ) from error
    try:
        if client_ca:
            context.load_verify_locations(client_ca)
    except ssl.SSLError as error:
        raise InputError(f"--tls-client-ca {client_ca} holds no PEM certificate") from error
