//! Passing a request on to Python's aiohttp. It gets the verb and the path, and nothing else of
//! what the caller sent.

use std::error::Error;
use std::path::PathBuf;

use bytes::Bytes;
use http::header::{CONNECTION, HOST, TRANSFER_ENCODING};
use http::{Method, Request};
use http_body_util::{BodyExt, Empty, Full};
use hyper::client::conn::http1::handshake;
use hyper_util::rt::TokioIo;
use tokio::net::UnixStream;
use tokio::sync::Semaphore;
use tokio::task::spawn_local;

use super::Response;
use crate::gate::ADMIN_HEADER;
use crate::status::{Result, Status, read_trailers};

/// The most requests that are passed on at once, each on a connection of its own. Python answers
/// one at a time anyway, so the rest can wait here.
const MOST_AT_ONCE: usize = 8;

/// A client of this worker's aiohttp server, on its Unix socket.
pub struct Python {
    socket: PathBuf,
    permits: Semaphore,
}

impl Python {
    pub fn new(socket: PathBuf) -> Self {
        Self { socket, permits: Semaphore::new(MOST_AT_ONCE) }
    }

    pub async fn forward(&self, verb: &Method, path: &str, is_admin: bool) -> Result<Response> {
        let _permit = self.permits.acquire().await;
        let response = Box::pin(self.exchange(verb, path, is_admin)).await;
        let response = response.map_err(|_| Status::python_gone())?;
        // Python reports a failure as gRPC does, so that it is counted and worded like any other.
        read_trailers(response.headers()).unwrap_or(Ok(())).map(|()| response)
    }

    async fn exchange(
        &self,
        verb: &Method,
        path: &str,
        is_admin: bool,
    ) -> Result<Response, Box<dyn Error>> {
        let mut request = Request::builder().method(verb).uri(path);
        if is_admin {
            request = request.header(ADMIN_HEADER, "true");
        }
        let request = request.header(HOST, "python").body(Empty::<Bytes>::new())?;
        let socket = UnixStream::connect(&self.socket).await?;
        let (mut sender, connection) = handshake(TokioIo::new(socket)).await?;
        spawn_local(connection); // It ends once `sender` and the body are dropped.
        let (mut head, body) = sender.send_request(request).await?.into_parts();
        // These two describe the hop from Python, not the one to the caller.
        head.headers.remove(CONNECTION);
        head.headers.remove(TRANSFER_ENCODING);
        Ok(Response::from_parts(head, Full::new(body.collect().await?.to_bytes())))
    }
}
