//! The opening of a connection on either port: its time limit, and TLS.

use std::io;

use lengthmax_transport::Io;
use tokio::select;
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls;

use super::Socket;
use crate::events::Event;
use crate::gate::Gate;
use crate::os::lock;

#[derive(Clone, Copy)]
pub enum Protocol {
    Grpc,
    Http,
}

/// Awaits a step in opening a connection. None if the caller takes too long over it.
pub async fn handshake<T>(gate: &Gate, step: impl Future<Output = T>) -> Option<T> {
    select! {
        biased;
        outcome = timeout(gate.settings.read_timeout, step) => outcome.ok(),
        () = gate.silent_while_draining() => None,
    }
}

/// Does the TLS handshake with the server's current certificate. If the server has none, returns
/// the socket as it is.
pub async fn secure(gate: &Gate, socket: Socket, protocol: Protocol) -> io::Result<Box<dyn Io>> {
    let config = lock(&gate.tls).as_ref().map(|tls| match protocol {
        Protocol::Grpc => tls.grpc.clone(),
        Protocol::Http => tls.http.clone(),
    });
    let Some(config) = config else { return Ok(Box::new(socket)) };
    // Boxed, so that the handshake's state does not enlarge the future of a plain connection.
    let secured =
        Box::pin(TlsAcceptor::from(config).accept(socket)).await.inspect_err(|error| {
            let cause = error.get_ref().and_then(|cause| cause.downcast_ref());
            if let Some(rustls::Error::InvalidCertificate(fault)) = cause {
                gate.events.push(Event::BadCertificate { fault: fault.to_string() });
            }
        })?;
    Ok(Box::new(secured))
}
