//! The two ways to send a request: as a call of its own, or on a stream.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::future::pending;
use std::rc::Rc;

use bytes::Bytes;
use h2::Reason;
use h2::client::ResponseFuture;
use http::StatusCode;
use lengthmax_transport::{Code, ReadError, Reader, send};
use tokio::select;
use tokio::sync::{mpsc, oneshot};
use tokio::task::spawn_local;
use tokio::time::timeout;

use crate::channel::Channel;

/// A call that the server refused before starting it, as when it closes a connection, is tried up
/// to this many times. Every gRPC client retries such calls.
const ATTEMPTS: usize = 3;

pub type Reply = Result<Bytes, Code>;
type Pending = (Bytes, oneshot::Sender<Reply>);

pub struct Sender {
    pub channel: Rc<Channel>,
    is_stream: bool,
    /// The queue of the task that runs the open stream, if there is one.
    stream: RefCell<Option<mpsc::UnboundedSender<Pending>>>,
}

impl Sender {
    pub fn new(channel: Channel, is_stream: bool) -> Self {
        Self { channel: Rc::new(channel), is_stream, stream: RefCell::new(None) }
    }

    /// Sends `request`, which must have its length prefix, and returns the reply without one.
    pub async fn send(&self, request: Bytes) -> Reply {
        match self.channel.timeout() {
            _ if self.is_stream => self.pipeline(request).await,
            None => self.call(request).await,
            Some(time) => {
                timeout(time, self.call(request)).await.unwrap_or(Err(Code::DeadlineExceeded))
            }
        }
    }

    async fn call(&self, request: Bytes) -> Reply {
        for _ in 0..ATTEMPTS {
            let (response, mut stream) = self.channel.open().await?;
            let _ = send(&mut stream, request.clone(), true).await; // `receive` reports a failure.
            let mut reply = None;
            match receive(response, |message| reply = Some(message)).await {
                Ok(()) => return reply.ok_or(Code::Internal),
                Err(Failure::Status(code)) => return Err(code),
                Err(Failure::TurnedAway) => {}
            }
        }
        Err(Code::Unavailable)
    }

    /// Sends `request` on this sender's stream, after opening a new one if the last has ended.
    async fn pipeline(&self, request: Bytes) -> Reply {
        let (waiter, reply) = oneshot::channel();
        self.stream.borrow_mut().take_if(|stream| stream.is_closed());
        let open = || {
            let (stream, unsent) = mpsc::unbounded_channel();
            spawn_local(exchange(self.channel.clone(), unsent));
            stream
        };
        let _ = self.stream.borrow_mut().get_or_insert_with(open).send((request, waiter));
        reply.await.unwrap_or(Err(Code::Unavailable))
    }
}

/// Runs one stream. When it ends, all the requests that it carried fail with its status.
async fn exchange(channel: Rc<Channel>, mut unsent: mpsc::UnboundedReceiver<Pending>) {
    let unanswered = RefCell::new(VecDeque::<oneshot::Sender<Reply>>::new());
    let running = async {
        let (response, mut stream) = channel.open().await.map_err(Failure::Status)?;
        let sending = async {
            while let Some((request, waiter)) = unsent.recv().await {
                unanswered.borrow_mut().push_back(waiter);
                let _ = send(&mut stream, request, false).await; // `receive` reports a failure.
            }
            pending().await
        };
        let answer = |reply| drop(unanswered.borrow_mut().pop_front().map(|it| it.send(Ok(reply))));
        select! {
            biased;
            ending = receive(response, answer) => ending,
            never = sending => never,
        }
    };
    let code = match running.await {
        Err(Failure::Status(code)) => code,
        Ok(()) | Err(Failure::TurnedAway) => Code::Unavailable,
    };
    let unsent = std::iter::from_fn(|| unsent.try_recv().ok()).map(|(_, waiter)| waiter);
    for waiter in unanswered.take().into_iter().chain(unsent) {
        let _ = waiter.send(Err(code));
    }
}

enum Failure {
    Status(Code),
    TurnedAway,
}

/// Hands each reply of a call to `on_reply`, and ends with the call's status.
async fn receive(response: ResponseFuture, mut on_reply: impl FnMut(Bytes)) -> Result<(), Failure> {
    let (head, body) = response.await?.into_parts();
    let code = match Code::read(&head.headers) {
        Some(code) => code,
        None if head.status != StatusCode::OK => of_proxy(head.status),
        None => {
            let mut replies = Reader::new(body);
            while replies.has_more().await? {
                let len = replies.prefix().await?.len;
                on_reply(replies.take(len).await?);
            }
            replies.trailers().await?.as_ref().and_then(Code::read).unwrap_or(Code::Unknown)
        }
    };
    if code == Code::Ok { Ok(()) } else { Err(Failure::Status(code)) }
}

/// The status for an HTTP error that has no gRPC status, as from a proxy, by gRPC's standard
/// mapping.
fn of_proxy(status: StatusCode) -> Code {
    match status.as_u16() {
        400 => Code::Internal,
        401 => Code::Unauthenticated,
        403 => Code::PermissionDenied,
        404 => Code::Unimplemented,
        429 | 502..=504 => Code::Unavailable,
        _ => Code::Unknown,
    }
}

impl From<h2::Error> for Failure {
    fn from(error: h2::Error) -> Self {
        match error.reason() {
            Some(Reason::REFUSED_STREAM) => Self::TurnedAway,
            Some(Reason::NO_ERROR) if error.is_go_away() && error.is_remote() => Self::TurnedAway,
            Some(Reason::CANCEL) => Self::Status(Code::Cancelled),
            _ if error.is_reset() => Self::Status(Code::Internal),
            _ => Self::Status(Code::Unavailable),
        }
    }
}

impl From<ReadError> for Failure {
    fn from(error: ReadError) -> Self {
        match error {
            ReadError::Broken(error) => error.into(),
            ReadError::Truncated => Self::Status(Code::Internal),
        }
    }
}
