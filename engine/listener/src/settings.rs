//! What the listener is told at its start.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

/// Each field but the last is the flag of `lengthmax serve` that has its name.
#[derive(Clone, Debug)]
pub struct Settings {
    pub encode_threads: usize,
    /// None if each model's own context length is to be reported.
    pub max_model_len: Option<usize>,
    pub parse_special_tokens: bool,
    pub sanitize_control_tokens: bool,
    pub chat_cache_bytes: usize,
    pub max_message_bytes: usize,
    pub max_reply_bytes: usize,
    pub max_batch_size: usize,
    pub max_calls: usize,
    pub max_streams: usize,
    pub max_connections: usize,
    pub max_bytes_in_flight: usize,
    pub read_timeout: Duration,
    pub idle_timeout: Duration,
    pub max_connection_age: Duration,
    /// Whether every call is reported to Python's log.
    pub logs_calls: bool,
}

impl Settings {
    /// The default of `--max-model-len`, and what is reported of a vocabulary without a model.
    pub const NO_MAX_MODEL_LEN: usize = i32::MAX as usize;
}

#[derive(Clone, Debug)]
pub struct Addresses {
    /// The public ports, which the workers of a server share.
    pub grpc: SocketAddr,
    pub http: SocketAddr,
    /// The Unix sockets of this worker's `grpc.aio` and aiohttp.
    pub python_grpc: PathBuf,
    pub python_http: PathBuf,
}
