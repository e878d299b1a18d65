//! The gRPC port.

mod authority;
mod connection;
mod deadline;
mod forward;
mod health;
mod inbox;
mod native;
mod outbox;

use std::path::PathBuf;
use std::pin::pin;

use http::request::Parts;
use lengthmax_transport::{Code, Reader};
use tokio::time::Instant;

use crate::api::Session;
use crate::gate::{Call, Caller, Gate, Method};
use crate::proto::health::{CHECK, WATCH};
use crate::routes::{GrpcAnswerer, Routes};
use crate::status::{Result, Status};
use deadline::Deadline;
use forward::Python;
use health::Health;
use inbox::Inbox;
use outbox::Outbox;

/// Serves the gRPC port's connections, and routes each call to a handler, Python or `Health`.
pub struct Server {
    gate: &'static Gate,
    routes: &'static Routes,
    python: Python,
    health: Health,
}

/// A call whose headers have come.
struct Request {
    /// Dropped as soon as it has been read, since thousands of calls may be waiting.
    head: Box<Parts>,
    body: Reader,
    arrived: Instant,
}

// The rarer kinds of call are boxed, so that the future of an ordinary one stays small.
impl Server {
    pub fn new(gate: &'static Gate, routes: &'static Routes, python_socket: PathBuf) -> Self {
        Self { gate, routes, python: Python::new(python_socket), health: Health::new(gate, routes) }
    }

    /// Serves one call, up to and including its status.
    async fn call(&self, request: Request, outbox: Outbox) {
        let result = match self.routes.grpc(request.head.uri.path()) {
            Some((method, answerer)) => self.through_gate(method, answerer, request, &outbox).await,
            None => Box::pin(self.outside_gate(request, &outbox)).await,
        };
        // The status goes out only after the call has been counted, so that a caller who then reads
        // the metrics finds the call in them.
        outbox.finish(result);
    }

    async fn through_gate(
        &self,
        method: &'static Method,
        answerer: GrpcAnswerer,
        request: Request,
        outbox: &Outbox,
    ) -> Result<()> {
        let Request { head, body, arrived } = request;
        let caller = Caller { headers: &head.headers, arrived, evades_tls: false };
        let call = &Call::admit(self.gate, method, caller)?;
        let deadline = Deadline::of(&head.headers);
        let answer = pin!(async {
            let inbox = Inbox::new(call, body, &head.headers)?;
            match answerer {
                GrpcAnswerer::Native(handler) => {
                    drop(head);
                    native::answer(Session::grpc(call, handler), call, inbox, outbox).await
                }
                GrpcAnswerer::Adapter(handler) => {
                    Box::pin(native::adapt(handler, head, call, inbox, outbox)).await
                }
                GrpcAnswerer::Python => {
                    Box::pin(self.python.forward(head.uri, call, inbox, outbox)).await
                }
            }
        });
        call.run(pin!(deadline.bound(answer, outbox))).await
    }

    /// Probes need no token, count against no limit, and are answered under overload.
    async fn outside_gate(&self, request: Request, outbox: &Outbox) -> Result<()> {
        let Request { head, body, .. } = request;
        let (deadline, uri) = (Deadline::of(&head.headers), head.uri.clone());
        drop(head);
        let answer = pin!(async {
            match uri.path() {
                path if path == CHECK.path => self.health.check(body, outbox).await,
                path if path == WATCH.path => self.health.watch(body, outbox).await,
                _ => Err(Status::new(Code::Unimplemented, "Method not found!")),
            }
        });
        deadline.bound(answer, outbox).await
    }
}
