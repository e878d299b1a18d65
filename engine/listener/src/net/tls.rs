//! TLS on both ports, with the same certificate and the same check of callers' certificates.

use std::io;
use std::sync::Arc;

use lengthmax_transport::Io;
use lengthmax_transport::tls::{Identity, server_config};
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::{self, ServerConfig};

use super::Socket;
use crate::gate::Gate;
use crate::lock;
use crate::mailbox::Event;

#[derive(Clone, Copy)]
pub enum Protocol {
    Grpc,
    Http,
}

#[derive(Clone)]
pub struct Tls {
    grpc: Arc<ServerConfig>,
    http: Arc<ServerConfig>,
}

impl Tls {
    /// From the contents of PEM files.
    pub fn new(
        chain: &[u8],
        key: &[u8],
        client_authorities: Option<&[u8]>,
    ) -> Result<Self, String> {
        let config = server_config(Identity { chain, key }, client_authorities);
        let config = config.map_err(|error| error.to_string())?;
        let offering = |protocols: &[&str]| {
            let mut config = config.clone();
            config.alpn_protocols = protocols.iter().map(|&name| name.into()).collect();
            Arc::new(config)
        };
        Ok(Self { grpc: offering(&["h2"]), http: offering(&["http/1.1", "http/1.0"]) })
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
                gate.mailbox.tell(Event::BadCertificate { fault: fault.to_string() });
            }
        })?;
    Ok(Box::new(secured))
}
