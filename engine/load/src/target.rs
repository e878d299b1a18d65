//! Where a server is, and how to be let in.

use std::io;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use http::header::AUTHORIZATION;
use http::{Request, Uri};
use lengthmax_transport::tls::{Identity, client_config};
use lengthmax_transport::{Io, request_head, write_timeout};
use tokio::net::{TcpStream, UnixStream};
use tokio_rustls::TlsConnector;
use tokio_rustls::rustls::pki_types::ServerName;

/// What is put under load.
pub struct Target {
    /// Calls are spread over those that answer.
    pub addresses: Vec<Address>,
    /// The `host:port` that requests name.
    pub authority: String,
    /// Sent as a bearer token with every call.
    pub token: Option<String>,
    /// None for plain text.
    pub tls: Option<ClientTls>,
    /// The deadline of a unary call, and the wait for the last answers of a run.
    pub timeout: Option<Duration>,
}

/// Where a connection goes.
pub enum Address {
    /// An IP address and a port.
    Tcp(SocketAddr),
    /// The path of a Unix socket, which starts with a zero byte if it is abstract.
    Unix(PathBuf),
}

/// Whom the generator trusts, and the certificate that it shows.
pub struct ClientTls {
    connector: TlsConnector,
    server_name: ServerName<'static>,
}

impl ClientTls {
    /// From the contents of PEM files. `identity` is a certificate chain and its key.
    pub fn new(
        server_name: String,
        authorities: &[u8],
        identity: Option<(&[u8], &[u8])>,
    ) -> io::Result<Self> {
        let identity = identity.map(|(chain, key)| Identity { chain, key });
        let config = client_config(authorities, identity).map_err(io::Error::other)?;
        let server_name = server_name.try_into().map_err(io::Error::other)?;
        Ok(Self { connector: Arc::new(config).into(), server_name })
    }
}

impl Target {
    /// The headers of every call to the method at `path`.
    pub(crate) fn head(&self, path: &str, deadline: Option<Duration>) -> io::Result<Request<()>> {
        let scheme = if self.tls.is_some() { "https" } else { "http" };
        let uri = Uri::builder().scheme(scheme).authority(&*self.authority).path_and_query(path);
        let mut head = request_head(uri.build().map_err(io::Error::other)?);
        if let Some(token) = &self.token {
            let value = format!("Bearer {token}").try_into().map_err(io::Error::other)?;
            head.headers_mut().insert(AUTHORIZATION, value);
        }
        if let Some(deadline) = deadline {
            write_timeout(head.headers_mut(), deadline);
        }
        Ok(head)
    }

    pub(crate) async fn connect(&self, address: &Address) -> io::Result<Box<dyn Io>> {
        let plain: Box<dyn Io> = match address {
            Address::Unix(path) => Box::new(UnixStream::connect(path).await?),
            Address::Tcp(address) => {
                let socket = TcpStream::connect(address).await?;
                socket.set_nodelay(true)?;
                Box::new(socket)
            }
        };
        let Some(ClientTls { connector, server_name }) = &self.tls else { return Ok(plain) };
        Ok(Box::new(connector.connect(server_name.clone(), plain).await?))
    }
}
