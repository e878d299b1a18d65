//! gRPC on top of the `h2` crate, and TLS: what the listener and the load generator share.
//!
//! tonic hides the two things that they need most: a message's length before the message is
//! buffered, and control of the HTTP/2 windows.

mod connection;
mod headers;
mod message;
pub mod tls;

pub use connection::{Corked, Io, ReadPolicy, client_handshake};
pub use headers::{CONTENT_TYPE, Code, read_timeout, request_head, write_timeout};
pub use message::{Closed, Prefix, ReadError, Reader, gather, poll_send, send};
