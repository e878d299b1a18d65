"""Where gRPC's defaults do not suit a tokenizer, and why."""

from lengthmax.server.settings import Settings

_SPARE_CALLS = 1024
_INT32_MAX = 2**31 - 1


def grpc_options(settings: Settings) -> list[tuple[str, int]]:
    # Calls queue inside gRPC for their turn on the loop, and it cancels those past its limit with
    # no word of why. With equal limits, one connection's surplus waits at the caller instead.
    backlog = settings.max_calls + settings.max_streams + _SPARE_CALLS
    options = {
        "grpc.max_concurrent_streams": backlog,
        "grpc.http.overload_protection": 0,  # It refuses streams that are within that limit.
        "grpc.server.max_pending_requests": backlog,
        "grpc.server.max_pending_requests_hard_limit": backlog,
        # gRPC refuses a large message with the status of overload, so leave room for ours.
        "grpc.max_receive_message_length": 2 * settings.max_message_bytes,
        # A call that waits its turn may send only this much. gRPC would raise it to megabytes.
        "grpc.http2.bdp_probe": 0,
        "grpc.http2.lookahead_bytes": 1 << 17,
        "grpc.http2.max_frame_size": 1 << 20,
        # Statistics that nothing reads.
        "grpc.enable_channelz": 0,
        # A new replica gets traffic only when callers reconnect. Open streams may go on for long.
        "grpc.max_connection_age_ms": settings.max_connection_age * 1000,
        "grpc.max_connection_age_grace_ms": 24 * 3600 * 1000,
        # Notice a caller that has vanished, and let callers check on us in the same way.
        "grpc.keepalive_time_ms": 30_000,
        "grpc.keepalive_timeout_ms": 20_000,
        "grpc.keepalive_permit_without_calls": 1,
        "grpc.http2.min_ping_interval_without_data_ms": 5_000,
    }
    return [(name, min(int(value), _INT32_MAX)) for name, value in options.items()]
