"""Where a server is and how to talk to it."""

import ipaddress
import math
import ssl
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from urllib.parse import urlsplit

import grpc

from lengthmax._common.files import StrPath
from lengthmax.errors import InputError

DEFAULT_ADDRESS = "127.0.0.1:50051"

ChannelOptions = list[tuple[str, int | str]]

_CHANNEL_OPTIONS: ChannelOptions = [
    # One connection to each address that the name resolves to, used in turn.
    ("grpc.lb_policy_name", "round_robin"),
    ("grpc.dns_min_time_between_resolutions_ms", 1_000),
    # The limits are the server's to set; gRPC's own 4 MiB would refuse a long prompt's ids.
    ("grpc.max_receive_message_length", -1),
    # gRPC waits up to two minutes between attempts, long after a restarted server is back.
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 1_000),
    # Notice a server that has vanished, even on a stream with no deadline.
    ("grpc.keepalive_time_ms", 30_000),
    ("grpc.http2.max_pings_without_data", 0),
    # Otherwise all channels of a process share one connection, and so one server worker.
    ("grpc.use_local_subchannel_pool", 1),
]


@dataclass(frozen=True)
class Connection:
    """The address of a server, the credentials for it, and the patience to have with it.

    Attributes:
        address: `host:port`, or any gRPC target. Calls are spread over all of a name's addresses.
        token: A bearer token.
        tls: Use TLS. Implied by each of the next four settings.
        ca_cert: A PEM file with the authorities to trust, in place of the public ones.
        client_cert: A PEM certificate, for mutual TLS.
        client_key: Its private key.
        server_name: The name in the server's certificate, if that is not the address's.
        timeout: Seconds that a call may take, retries included; None for no deadline.
        retries: How often a safe call is repeated when the server is unavailable or overloaded.

    A malformed address, token, timeout or number of retries is an `InputError`, and so is a client
    certificate without its key.
    """

    address: str = DEFAULT_ADDRESS
    _: KW_ONLY
    token: str | None = field(default=None, repr=False)
    tls: bool = False
    ca_cert: StrPath | None = None
    client_cert: StrPath | None = None
    client_key: StrPath | None = None
    server_name: str | None = None
    timeout: float | None = 30.0
    retries: int = 6

    def __post_init__(self) -> None:
        if not self.address or self.address.startswith(("http://", "https://")):
            raise InputError(f"a server's address is host:port, not {self.address!r}")
        if self.token and not (self.token.isascii() and self.token.isprintable()):
            raise InputError("a token must be one line of printable ASCII")
        if (self.client_cert is None) != (self.client_key is None):
            raise InputError("mutual TLS needs both a client certificate and its key")
        if self.timeout is not None and not 0 < self.timeout < math.inf:
            raise InputError(f"the timeout must be positive and finite, not {self.timeout}")
        if self.retries < 0:
            raise InputError(f"the number of retries cannot be negative: {self.retries}")

    def metadata(self) -> tuple[tuple[str, str], ...]:
        """The gRPC headers of every call: the bearer token, if there is one."""
        return (("authorization", f"Bearer {self.token}"),) if self.token else ()

    def credentials(self) -> grpc.ChannelCredentials | None:
        """The TLS credentials, or None for plain text.

        Raises `OSError` if a file cannot be read, and `InputError` if it is not valid PEM.
        """
        if not (self.tls or self.ca_cert or self.client_cert or self.server_name):
            return None
        files = (self.ca_cert, self.client_key, self.client_cert)
        contents = [Path(path).read_bytes() if path else None for path in files]
        self._check_certificates()
        return grpc.ssl_channel_credentials(*contents)

    def channel_options(self) -> ChannelOptions:
        """The options with which the clients open a gRPC channel to this server."""
        options = list(_CHANNEL_OPTIONS)
        if self.server_name:
            options.append(("grpc.ssl_target_name_override", self.server_name))
        if _is_loopback(self.address):
            options.append(("grpc.enable_http_proxy", 0))
        return options

    def _check_certificates(self) -> None:
        """gRPC accepts any bytes here, and later reports only that it could not connect."""
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        try:
            if self.ca_cert:
                context.load_verify_locations(self.ca_cert)
        except ssl.SSLError as error:
            raise InputError(f"{self.ca_cert} holds no PEM certificate") from error
        try:
            if self.client_cert:
                context.load_cert_chain(self.client_cert, self.client_key, password="")
        except ssl.SSLError as error:
            raise InputError(
                f"{self.client_cert} and {self.client_key} are not a PEM certificate "
                "and its unencrypted key"
            ) from error


def _is_loopback(address: str) -> bool:
    try:
        host = urlsplit(f"//{address}").hostname or ""
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False
