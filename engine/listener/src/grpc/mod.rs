//! The gRPC port.

mod authority;
mod connection;
mod forward;
mod health;
mod inbox;
mod outbox;
pub mod trailers;

use std::future::pending;
use std::path::PathBuf;
use std::rc::Rc;
use std::time::Duration;

use bytes::Bytes;
use http::request::Parts;
use lengthmax_grpc::{Code, Reader, timeout};
use tokio::select;
use tokio::time::{Instant, sleep_until};

use crate::api::{NewHandler, Session, VOCABULARY_HEADER};
use crate::gate::{Call, Caller, Gate, Message};
use crate::routes::{Answerer, Method, Shape};
use crate::status::{Result, Status};
use forward::Python;
use health::Health;
use inbox::Inbox;
use outbox::Outbox;

pub struct Server {
    gate: &'static Gate,
    python: Python,
    health: Health,
}

impl Server {
    pub fn new(gate: &'static Gate, python_socket: PathBuf) -> Self {
        Self { gate, python: Python::new(python_socket), health: Health::new(gate) }
    }

    /// Serves one call, up to and including its status.
    async fn call(self: Rc<Self>, head: Parts, body: Reader, outbox: Outbox, arrived: Instant) {
        let result = match self.gate.routes.grpc(head.uri.path()) {
            Some(method) => self.through_gate(method, head, body, &outbox, arrived).await,
            None => Box::pin(self.outside_gate(head, body, &outbox)).await,
        };
        // Only now that the call has been counted, so that its caller finds it in the metrics.
        outbox.finish(result);
    }

    async fn through_gate(
        &self,
        method: &'static Method,
        head: Parts,
        body: Reader,
        outbox: &Outbox,
        arrived: Instant,
    ) -> Result<()> {
        let caller = Caller { headers: &head.headers, arrived, evades_tls: false };
        let call = &Call::admit(self.gate, method, caller)?;
        let deadline = Deadline::of(&head);
        let answer = async {
            let inbox = Inbox::new(call, body, &head.headers)?;
            match method.answerer {
                Answerer::Native(handler) => {
                    drop(head);
                    answer(Session::grpc(call, handler), call, inbox, outbox).await
                }
                Answerer::Adapter(handler) => {
                    Box::pin(adapt(handler, head, call, inbox, outbox)).await
                }
                Answerer::Python => {
                    Box::pin(self.python.forward(head.uri, call, inbox, outbox)).await
                }
            }
        };
        call.run(deadline.bound(answer, outbox)).await
    }

    /// Probes need no token, count against no limit, and are answered under overload.
    async fn outside_gate(&self, head: Parts, body: Reader, outbox: &Outbox) -> Result<()> {
        let (deadline, uri) = (Deadline::of(&head), head.uri);
        drop(head.headers);
        let answer = async {
            match uri.path() {
                "/grpc.health.v1.Health/Check" => self.health.check(body, outbox).await,
                "/grpc.health.v1.Health/Watch" => self.health.watch(body, outbox).await,
                _ => Err(Status::new(Code::Unimplemented, "Method not found!")),
            }
        };
        deadline.bound(answer, outbox).await
    }
}

/// Answers the requests of a call, one after another.
async fn answer(
    mut session: Session,
    call: &Call,
    mut inbox: Inbox<'_>,
    outbox: &Outbox,
) -> Result<()> {
    let reply_to = async |session: Session, request: Message| {
        let (session, reply) = session.answer(call, request).await?;
        outbox.send_within_limits(call, reply).await.map(|()| session)
    };
    if call.method.shape == Shape::Unary {
        return reply_to(session, inbox.only().await?).await.map(drop);
    }
    while let Some(request) = inbox.next().await? {
        session = inbox.reading_ahead(reply_to(session, request)).await?;
        if session.handler.has_ended() {
            return Ok(());
        }
    }
    if session.handler.close() {
        reply_to(session, Message { bytes: Bytes::new(), claim: call.account.empty_claim() })
            .await?;
    }
    Ok(())
}

/// An adapter's vocabulary is chosen once, by a header, and is reported in one at once.
async fn adapt(
    handler: NewHandler,
    head: Parts,
    call: &Call,
    mut inbox: Inbox<'_>,
    outbox: &Outbox,
) -> Result<()> {
    let (mut session, reference) =
        (Session::grpc(call, handler), Session::reference_in(&head.headers));
    drop(head);
    inbox.reading_ahead(session.pin(reference)).await?;
    outbox.open(session.served_header().map(|id| (VOCABULARY_HEADER, id)))?;
    answer(session, call, inbox, outbox).await
}

/// When a call began, and how long its caller said that it would wait.
#[derive(Clone, Copy)]
struct Deadline(Option<(Instant, Duration)>);

impl Deadline {
    fn of(head: &Parts) -> Self {
        Self(timeout::read(&head.headers).map(|timeout| (Instant::now(), timeout)))
    }

    /// Runs `answer` for as long as anybody waits for it.
    async fn bound(self, answer: impl Future<Output = Result<()>>, outbox: &Outbox) -> Result<()> {
        let passed = async {
            match self.0 {
                Some((start, timeout)) => sleep_until(start + timeout).await,
                None => pending().await,
            }
        };
        let exceeded = || Status::new(Code::DeadlineExceeded, "Deadline Exceeded");
        let result = select! {
            biased;
            result = answer => result,
            () = passed => Err(exceeded()),
            () = outbox.cancelled() => Err(Status::caller_gone()),
        };
        match result {
            Err(status) if status.code == Code::Cancelled && self.is_due() => Err(exceeded()),
            result => result,
        }
    }

    /// A caller cancels a call at its own deadline. That is a little before ours, since the header
    /// is rounded up and took time to come.
    fn is_due(self) -> bool {
        let margin = |timeout| timeout / 50 + Duration::from_millis(10);
        self.0.is_some_and(|(start, timeout)| start.elapsed() + margin(timeout) >= timeout)
    }
}
