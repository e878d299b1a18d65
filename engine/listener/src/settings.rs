//! The limits and options of a listener.

use std::time::Duration;

/// Each field but the last is the flag of `lengthmax serve` that has its name.
#[derive(Clone, Debug)]
pub struct Settings {
    /// How many large requests are worked on at once.
    pub encode_threads: usize,
    /// None if each model's own context length is to be reported.
    pub max_model_len: Option<usize>,
    /// Whether the adapters read special tokens in a text for every vocabulary.
    pub parse_special_tokens: bool,
    /// Whether control tokens in every chat's messages are kept as plain text.
    pub sanitize_control_tokens: bool,
    /// The memory for the ids of recent chat turns.
    pub chat_cache_bytes: usize,
    /// The largest request, as it is sent and once it is inflated.
    pub max_message_bytes: usize,
    /// The largest reply, where it can outgrow its request.
    pub max_reply_bytes: usize,
    /// The most texts or segments in one request.
    pub max_batch_size: usize,
    /// The most unary calls in flight.
    pub max_calls: usize,
    /// The most open streams.
    pub max_streams: usize,
    /// The most open connections, on both ports together.
    pub max_connections: usize,
    /// The memory that large messages may hold together.
    pub max_bytes_in_flight: usize,
    /// How long a handshake or a request may take to arrive.
    pub read_timeout: Duration,
    /// How long a stream or a connection may go unused.
    pub idle_timeout: Duration,
    /// When a gRPC caller is asked to reconnect, so that load spreads to new workers.
    pub max_connection_age: Duration,
    /// Whether every call is reported to Python's log.
    pub logs_calls: bool,
}

impl Settings {
    /// The default of `--max-model-len`, and what is reported of a vocabulary without a model.
    pub const NO_MAX_MODEL_LEN: usize = i32::MAX as usize;
}
