//! The ways to send a request: as a call of its own, or on a stream.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::future::pending;
use std::io;
use std::rc::Rc;
use std::time::Duration;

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
use crate::target::Target;

/// A call that the server refused before starting it, as when it closes a connection, is tried up
/// to this many times. Every gRPC client retries such calls.
const ATTEMPTS: usize = 3;

/// How a call ended.
type Reply = Result<Bytes, Code>;
/// A request that is still to be sent, and where its reply is awaited.
type Pending = (Bytes, oneshot::Sender<Reply>);

/// How requests reach the target. A method is given as `/package.Service/Method`.
pub enum Mode {
    /// Each request is a call to this method.
    Unary(String),
    /// Each connection pipelines its requests on one call to this method.
    Stream(String),
}

/// Sends the requests of one connection.
pub enum Sender {
    Unary {
        channel: Box<Channel>,
        deadline: Option<Duration>,
    },
    /// `queue` is that of the task that runs the open stream, if there is one.
    Stream {
        channel: Rc<Channel>,
        queue: RefCell<Option<mpsc::UnboundedSender<Pending>>>,
    },
}

impl Sender {
    pub async fn connect(target: &Rc<Target>, mode: &Mode) -> io::Result<Self> {
        let channel = async |path, deadline| {
            let channel = Channel::new(target.clone(), target.head(path, deadline)?);
            channel.connect().await.map(|()| channel)
        };
        Ok(match mode {
            Mode::Unary(path) => Self::Unary {
                channel: channel(path, target.timeout).await?.into(),
                deadline: target.timeout,
            },
            Mode::Stream(path) => {
                Self::Stream { channel: channel(path, None).await?.into(), queue: None.into() }
            }
        })
    }

    /// Sends `request`, which must have its length prefix, and returns the reply without one.
    pub async fn send(&self, request: Bytes) -> Reply {
        match self {
            Self::Unary { channel, deadline: None } => call(channel, request).await,
            Self::Unary { channel, deadline: Some(time) } => {
                timeout(*time, call(channel, request)).await.unwrap_or(Err(Code::DeadlineExceeded))
            }
            Self::Stream { channel, queue } => {
                let (waiter, reply) = oneshot::channel();
                queue.borrow_mut().take_if(|queue| queue.is_closed());
                let open = || {
                    let (queue, unsent) = mpsc::unbounded_channel();
                    spawn_local(exchange(channel.clone(), unsent));
                    queue
                };
                let _ = queue.borrow_mut().get_or_insert_with(open).send((request, waiter));
                reply.await.unwrap_or(Err(Code::Unavailable))
            }
        }
    }
}

async fn call(channel: &Channel, request: Bytes) -> Reply {
    for _ in 0..ATTEMPTS {
        let (response, mut stream) = channel.open().await?;
        let _ = send(&mut stream, request.clone(), true).await; // `receive` reports a failure.
        let mut reply = None;
        match receive(response, |message| reply = Some(message)).await {
            Ok(()) => return reply.ok_or(Code::Internal),
            Err(Failure::Status(code)) => return Err(code),
            Err(Failure::Refused) => {}
        }
    }
    Err(Code::Unavailable)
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
        Ok(()) | Err(Failure::Refused) => Code::Unavailable,
    };
    let unsent = std::iter::from_fn(|| unsent.try_recv().ok()).map(|(_, waiter)| waiter);
    for waiter in unanswered.take().into_iter().chain(unsent) {
        let _ = waiter.send(Err(code));
    }
}

enum Failure {
    Status(Code),
    Refused,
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
            Some(Reason::REFUSED_STREAM) => Self::Refused,
            Some(Reason::NO_ERROR) if error.is_go_away() && error.is_remote() => Self::Refused,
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
