//! Both public ports of a worker, on one thread that never takes Python's GIL.
//!
//! A connection (`net`) carries calls in gRPC (`grpc`) or in HTTP/1.1 (`http`). Every call passes
//! the `gate`. Those that encode or decode are answered by a handler in `api`, with one of the
//! `vocabularies` that Python has handed over. All others are passed on to Python through a Unix
//! socket. `docs/how-it-works/architecture.md` follows a call from end to end.
//!
//! `routes` lists the methods, and `proto` has their messages, which `make stubs` generates.

mod api;
mod counters;
mod events;
mod gate;
mod grpc;
mod http;
mod listener;
mod net;
#[allow(unsafe_code)]
mod os;
mod proto;
mod routes;
mod settings;
mod status;
#[cfg(test)]
mod tests;
mod vocabularies;

pub use counters::{Counters, LATENCY_BOUNDS, MethodTotals, Row, Stat};
pub use events::{Event, Question};
pub use gate::{Access, Shape, Tls};
pub use lengthmax_transport::Code;
pub use listener::{Addresses, Listener};
pub use routes::Route;
pub use settings::Settings;
pub use status::{Reason, Status};
