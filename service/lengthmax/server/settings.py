"""Everything an operator can set. Each field is a flag of `lengthmax serve`, with its help."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Literal

from lengthmax.errors import InputError

# Any other int is a count from 1, and any other float a positive number of seconds.
ByteCount = Annotated[int, "bytes"]
ByteCountFromZero = Annotated[int, "bytes from zero"]
CountFromZero = Annotated[int, "from zero"]
Port = Annotated[int, "port"]
Delay = Annotated[float, "delay"]

MIB = 1 << 20
GIB = 1 << 30


@dataclass(frozen=True, kw_only=True)
class StateSettings:
    """For the store and the jobs. These go on a trainer's command line, so none may be a secret."""

    corpus_dir: Annotated[Path | None, "Folder whose files Train may read."] = None
    ray: Annotated[str | None, "Run training jobs on this Ray cluster, or `local`."] = None
    train_threads: Annotated[int | None, "Threads of a training job, if not all cores."] = None
    train_memory: Annotated[ByteCount, "Largest memory budget that a job may have."] = 2 * GIB
    checkpoint_seconds: Annotated[float, "Time between a job's checkpoints."] = 300.0
    job_retries: Annotated[CountFromZero, "Retries of a job after transient errors."] = 10

    max_loaded: Annotated[int, "Vocabularies in the memory of each worker."] = 16
    max_vocabularies: Annotated[int, "Stored vocabularies, snapshots included."] = 1000
    max_names: Annotated[int, "Vocabulary names."] = 100
    max_jobs: Annotated[int, "Jobs queued or running."] = 16
    max_running_jobs: Annotated[
        CountFromZero, "Jobs running at once; with 0 this server leaves them to others."
    ] = 1
    max_failed_jobs: Annotated[CountFromZero, "Failed jobs kept for `vocab retry`."] = 16
    max_uploads: Annotated[int, "Uploaded corpora kept at once."] = 8
    max_upload_bytes: Annotated[ByteCount, "Largest uploaded corpus."] = 4 * GIB


@dataclass(frozen=True, kw_only=True)
class Settings(StateSettings):
    host: Annotated[str, "Address to listen on; 0.0.0.0 for all."] = "127.0.0.1"
    port: Annotated[Port, "gRPC port; 0 picks a free one."] = 50051
    http_port: Annotated[Port, "Port for metrics, probes, the HTTP API and the playground."] = 8051
    workers: Annotated[int, "Processes that share the ports. Use one for each core."] = 1
    encode_threads: Annotated[int, "Threads in each worker for large requests."] = 2
    vocab: Annotated[
        Path | None, "Vocabulary file or model folder for `default`, or the bundled `model`."
    ] = None
    state_dir: Annotated[
        Path | None, "Folder for vocabularies and jobs, shared by replicas. Temporary if not given."
    ] = None
    recover_default: Annotated[
        str | None,
        "If the state folder has lost its catalog, rebuild it with this id as `default`.",
    ] = None

    max_model_len: Annotated[
        int, "Context length to report, in place of each model's own. Cuts nothing."
    ] = 2**31 - 1
    parse_special_tokens: Annotated[
        bool, "Have vLLM's and TEI's routes read special tokens in text for every vocabulary."
    ] = False
    sanitize_control_tokens: Annotated[
        bool, "In every chat, keep added tokens that the caller spells as plain text."
    ] = False
    chat_cache_bytes: Annotated[
        ByteCountFromZero, "Encoded turns of chats kept in each worker; 0 keeps none."
    ] = 64 * MIB

    tls_cert: Annotated[Path | None, "Certificate chain (PEM). Turns TLS on."] = None
    tls_key: Annotated[Path | None, "Private key (PEM) of --tls-cert."] = None
    tls_client_ca: Annotated[
        Path | None, "Require client certificates signed by this authority (PEM)."
    ] = None
    token: Annotated[str | None, "Bearer token that callers must send."] = field(
        default=None, repr=False
    )
    token_file: Annotated[Path | None, "File of such tokens, one a line."] = None
    admin_token: Annotated[str | None, "Bearer token for training and vocabulary changes."] = field(
        default=None, repr=False
    )
    admin_token_file: Annotated[Path | None, "File of admin tokens, one a line."] = None

    max_message_bytes: Annotated[ByteCount, "Largest request."] = 64 * MIB
    max_reply_bytes: Annotated[ByteCount, "Largest reply."] = 256 * MIB
    max_batch_size: Annotated[int, "Most texts or segments in a request."] = 16_384
    max_calls: Annotated[int, "Calls in flight in each worker."] = 2048
    max_streams: Annotated[int, "Open streams in each worker."] = 4096
    max_connections: Annotated[int, "Open connections of each worker, on both ports."] = 16_384
    max_bytes_in_flight: Annotated[ByteCount, "Bytes of large messages in each worker."] = 256 * MIB

    read_timeout: Annotated[float, "Time for a request to arrive whole."] = 60.0
    idle_timeout: Annotated[float, "Time that a stream may wait for its caller."] = 600.0
    max_connection_age: Annotated[float, "Time until a caller is asked to reconnect."] = 300.0
    drain_delay: Annotated[Delay, "Time to go on serving, while unready, after SIGTERM."] = 0.0
    drain_timeout: Annotated[Delay, "Time that open calls then have to finish."] = 20.0

    log_format: Annotated[
        Literal["auto", "json", "text"], "`auto` is text on a terminal and JSON elsewhere."
    ] = "auto"
    log_level: Annotated[
        Literal["debug", "info", "warning", "error"],
        "`debug` adds a line for each call, without its text.",
    ] = "info"

    def __post_init__(self) -> None:
        if (self.tls_cert is None) != (self.tls_key is None):
            raise InputError("TLS needs both --tls-cert and --tls-key")
        if self.tls_client_ca and not self.tls_cert:
            raise InputError("--tls-client-ca needs --tls-cert and --tls-key")
        if self.port and self.port == self.http_port:
            raise InputError(f"--port and --http-port cannot both be {self.port}")
        if self.corpus_dir and not self.corpus_dir.is_dir():
            raise InputError(f"--corpus-dir {self.corpus_dir} is not a folder")
