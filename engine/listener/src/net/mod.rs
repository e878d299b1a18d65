//! Ports and connections, below any protocol.

mod connection;
mod connections;
mod ports;
mod socket;
mod tls;

use tokio::select;
use tokio::time::timeout;

pub use connection::Connection;
pub use connections::Connections;
pub use ports::{accept_until, listen};
pub use socket::{Socket, linger};
pub use tls::{Protocol, Tls, secure};

use crate::gate::Gate;

/// Awaits a step in opening a connection. None if the caller takes too long over it.
pub async fn handshake<T>(gate: &Gate, step: impl Future<Output = T>) -> Option<T> {
    select! {
        biased;
        outcome = timeout(gate.settings.read_timeout, step) => outcome.ok(),
        () = gate.silent_while_draining() => None,
    }
}
