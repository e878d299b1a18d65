//! The HTTP port.

mod body;
mod connection;
mod forward;
mod responses;

use std::path::PathBuf;
use std::pin::pin;

use http::request::Parts;
use http::{Method as Verb, StatusCode};
use hyper::body::Incoming;
use tokio::time::Instant;

use crate::api::{Session, VOCABULARY_HEADER};
use crate::gate::{Call, Caller, Gate};
use crate::routes::{Answerer, Method};
use crate::status::Result;
use forward::Python;
use responses::Response;

pub struct Server {
    gate: &'static Gate,
    python: Python,
}

impl Server {
    pub fn new(gate: &'static Gate, python_socket: PathBuf) -> Self {
        Self { gate, python: Python::new(python_socket) }
    }

    async fn respond(
        &self,
        head: Parts,
        body: Incoming,
        arrived: Instant,
        evades_tls: bool,
    ) -> Response {
        let (gate, reads) = (self.gate, matches!(head.method, Verb::GET | Verb::HEAD));
        let result = match (head.uri.path(), gate.routes.http(head.uri.path())) {
            // Outside the gate: probes, and of Python's routes the metrics and the playground's
            // page. They need no token or certificate, and are answered under overload.
            ("/healthz", _) if reads => Ok(responses::probe(gate.pulse.is_alive(), "not alive\n")),
            ("/readyz", _) if reads => Ok(responses::probe(gate.is_ready(), "not ready\n")),
            ("/healthz" | "/readyz", _) => Ok(responses::allowing_only("GET,HEAD")),
            (_, None) => self.python.forward(&head, false).await,
            (_, Some(method)) => match method.answerer {
                Answerer::Python if !reads => Ok(responses::allowing_only("GET,HEAD")),
                Answerer::Native(_) | Answerer::Adapter(_) if head.method != Verb::POST => {
                    Ok(responses::allowing_only("POST"))
                }
                _ => self.through_gate(method, &head, body, arrived, evades_tls).await,
            },
        };
        result.unwrap_or_else(responses::error)
    }

    async fn through_gate(
        &self,
        method: &'static Method,
        head: &Parts,
        body: Incoming,
        arrived: Instant,
        evades_tls: bool,
    ) -> Result<Response> {
        let caller = Caller { headers: &head.headers, arrived, evades_tls };
        let call = &Call::admit(self.gate, method, caller)?;
        let answer = pin!(async {
            let (Answerer::Native(handler) | Answerer::Adapter(handler)) = method.answerer else {
                return self.python.forward(head, call.is_admin).await;
            };
            let request = body::read(body, &head.headers, call).await?;
            let mut session = Session::http(call, handler);
            // The header wins, so that a client can be pinned without changing what it sends.
            let reference = Session::reference_in(&head.headers);
            if !reference.is_empty() {
                session.pin(reference).await?;
            }
            let (session, reply) = session.answer(call, request).await?;
            let mut response = responses::json(StatusCode::OK, reply);
            response
                .headers_mut()
                .extend(session.served_header().map(|id| (VOCABULARY_HEADER, id)));
            Ok(response)
        });
        call.run(answer).await
    }
}
