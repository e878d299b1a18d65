//! Both public ports of a worker, on one thread that never takes Python's GIL.
//!
//! A connection (`net`) carries calls in gRPC (`grpc`) or in HTTP/1.1 (`http`). Every call passes
//! the `gate`. Those that encode or decode are answered by a handler in `api`, with one of the
//! `vocabularies` that Python has handed over. All others are passed on to Python through a Unix
//! socket. `docs/how-it-works/architecture.md` follows a call from end to end.

mod api;
mod counters;
mod gate;
mod grpc;
mod http;
mod listener;
mod mailbox;
mod named;
mod net;
#[allow(unsafe_code)]
mod os;
mod pulse;
mod routes;
mod settings;
mod status;
#[cfg(test)]
mod tests;
mod vocabularies;

use std::sync::{Mutex, MutexGuard, PoisonError};

pub use counters::{Counters, LATENCY_BOUNDS, MethodTotals, Row, Stat};
pub use gate::Access;
pub use lengthmax_transport::Code;
pub use listener::Listener;
pub use mailbox::{Event, Question};
pub use net::Tls;
pub use routes::{Route, Shape};
pub use settings::{Addresses, Settings};
pub use status::{Reason, Status};

/// Locks `mutex` even if a panic has poisoned it. A panic fails only its own call, and the data
/// stays valid, since no update here can be left half done.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
