//! Ports and connections, below any protocol.

mod connection;
mod connections;
mod handshake;
mod ports;
mod socket;

pub use connection::Connection;
pub use connections::Connections;
pub use handshake::{Protocol, handshake, secure};
pub use ports::{accept_until, listen};
pub use socket::{Socket, linger};
