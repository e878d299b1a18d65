//! Passing a call on to Python's `grpc.aio`, message by message.
//!
//! Python sees only calls that the gate has let in, and messages that are within the limits. It
//! gets none of the caller's headers. Dropping a call here cancels it there.

use std::future::pending;
use std::path::PathBuf;
use std::pin::pin;

use bytes::Bytes;
use h2::SendStream;
use h2::client::{ResponseFuture, SendRequest};
use http::{HeaderValue, Uri};
use lengthmax_transport::{Prefix, Reader, client_handshake, request_head, send};
use tokio::net::UnixStream;
use tokio::select;
use tokio::sync::Mutex;

use super::{Inbox, Outbox};
use crate::gate::{ADMIN_HEADER, Call, Received};
use crate::status::{Reason, Result, Status, read_trailers};

/// How far Python may run ahead of a caller that reads slowly.
const STREAM_WINDOW: u32 = 64 << 10;

/// A client of this worker's `grpc.aio` server, on its Unix socket.
pub struct Python {
    socket: PathBuf,
    connection: Mutex<Option<SendRequest<Bytes>>>,
}

impl Python {
    pub fn new(socket: PathBuf) -> Self {
        Self { socket, connection: Mutex::new(None) }
    }

    pub async fn forward(
        &self,
        uri: Uri,
        call: &Call,
        mut inbox: Inbox<'_>,
        outbox: &Outbox,
    ) -> Result<()> {
        if call.method.shape.has_many_requests() {
            let (response, stream) = inbox.reading_ahead(pin!(self.open(uri, call))).await?;
            relay(send_all(inbox, stream), response, call, outbox).await
        } else {
            let request = inbox.only().await?;
            let (response, mut stream) = self.open(uri, call).await?;
            let sending = async move {
                send_one(&mut stream, request).await?;
                close(stream).await
            };
            relay(sending, response, call, outbox).await
        }
    }

    async fn open(&self, uri: Uri, call: &Call) -> Result<(ResponseFuture, SendStream<Bytes>)> {
        let uri = Uri::builder().scheme("http").authority("python").path_and_query(uri.path());
        let mut request = request_head(uri.build().map_err(gone)?);
        if call.is_admin {
            request.headers_mut().insert(ADMIN_HEADER, HeaderValue::from_static("true"));
        }
        self.connect().await?.send_request(request, false).map_err(gone)
    }

    /// One connection carries all calls. It is made again if it has ended.
    async fn connect(&self) -> Result<SendRequest<Bytes>> {
        let mut connection = self.connection.lock().await;
        if let Some(sender) = connection.clone()
            && let Ok(sender) = sender.ready().await
        {
            return Ok(sender);
        }
        let socket = UnixStream::connect(&self.socket).await.map_err(gone)?;
        let sender = client_handshake(socket, STREAM_WINDOW).await.map_err(gone)?;
        connection.insert(sender).clone().ready().await.map_err(gone)
    }
}

/// Passes Python's replies back until its status, while `sending` passes the requests on. `sending`
/// completes only with an error, such as the gate's refusal of a request.
async fn relay(
    sending: impl Future<Output = Result<()>>,
    response: ResponseFuture,
    call: &Call,
    outbox: &Outbox,
) -> Result<()> {
    let replying = async {
        let (head, body) = response.await.map_err(gone)?.into_parts();
        if let Some(status) = read_trailers(&head.headers) {
            return status;
        }
        let mut replies = Reader::new(body);
        while replies.has_more().await.map_err(gone)? {
            let len = replies.prefix().await.map_err(gone)?.len;
            let claim = call.account.claim(len)?;
            let reply = claim.attach(replies.take(len).await.map_err(gone)?)?;
            call.note_answered();
            outbox.send_within_limits(call, prefix(len)?).await?;
            outbox.send_within_limits(call, reply).await?;
        }
        let status = replies.trailers().await.map_err(gone)?;
        status.as_ref().and_then(read_trailers).ok_or_else(Status::python_gone)?
    };
    select! {
        biased;
        status = replying => status,
        refusal = sending => refusal,
    }
}

async fn send_all(mut inbox: Inbox<'_>, mut stream: SendStream<Bytes>) -> Result<()> {
    while let Some(request) = inbox.next().await? {
        inbox.reading_ahead(pin!(send_one(&mut stream, request))).await?;
    }
    close(stream).await
}

/// Sends one request. If Python has ended the call, this never completes, so that `relay` reports
/// Python's status, which says why.
async fn send_one(stream: &mut SendStream<Bytes>, request: Received) -> Result<()> {
    let Received { bytes, claim } = request;
    for part in [prefix(bytes.len())?, claim.attach(bytes)?] {
        if send(stream, part, false).await.is_err() {
            return pending().await;
        }
    }
    Ok(())
}

/// Tells Python that no more requests follow. Never completes, so that `relay` goes on waiting for
/// Python's status.
async fn close(mut stream: SendStream<Bytes>) -> Result<()> {
    let _ = stream.send_data(Bytes::new(), true);
    pending().await
}

/// Fails only for a request that has inflated to 4 GiB or more. The length of any other message, a
/// reply included, was itself read from a prefix.
fn prefix(len: usize) -> Result<Bytes> {
    let too_long = || Status::too_large_for_grpc(Reason::MaxMessageBytes);
    Ok(Bytes::copy_from_slice(&Prefix::of(len).ok_or_else(too_long)?))
}

fn gone<E>(_: E) -> Status {
    Status::python_gone()
}
