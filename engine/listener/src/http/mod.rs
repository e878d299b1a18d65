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
use percent_encoding::percent_decode_str;
use tokio::time::Instant;

use crate::api::{Session, VOCABULARY_HEADER};
use crate::gate::{Call, Caller, Gate, Method};
use crate::routes::{HttpAnswerer, Routes};
use crate::status::Result;
use forward::Python;
use responses::Response;

/// Serves the HTTP port's connections, and routes each request to a handler, Python or a probe.
pub struct Server {
    gate: &'static Gate,
    routes: &'static Routes,
    python: Python,
}

impl Server {
    pub fn new(gate: &'static Gate, routes: &'static Routes, python_socket: PathBuf) -> Self {
        Self { gate, routes, python: Python::new(python_socket) }
    }

    async fn respond(
        &self,
        head: Parts,
        body: Incoming,
        arrived: Instant,
        evades_tls: bool,
    ) -> Response {
        let (gate, reads) = (self.gate, matches!(head.method, Verb::GET | Verb::HEAD));
        // Python is passed only paths that it has declared, as it spells them. If it were left to
        // read a caller's path, it might find a guarded route where the listener found none.
        let path = &*percent_decode_str(head.uri.path()).decode_utf8_lossy();
        let is_open =
            matches!(path, "/healthz" | "/readyz" | "/health") || self.routes.is_open(path);
        let result = match self.routes.http(path) {
            Some((method, answerer)) => match answerer {
                HttpAnswerer::Python | HttpAnswerer::Get(_) if !reads => {
                    Ok(responses::allowing_only("GET,HEAD"))
                }
                HttpAnswerer::Post(_) if head.method != Verb::POST => {
                    Ok(responses::allowing_only("POST"))
                }
                _ => {
                    let caller = Caller { headers: &head.headers, arrived, evades_tls };
                    self.through_gate(method, answerer, &head, path, caller, body).await
                }
            },
            None if !is_open => Ok(responses::not_found()),
            None if !reads => Ok(responses::allowing_only("GET,HEAD")),
            // Probes, metrics and the playground's page need no token or certificate, and are
            // answered under overload.
            None => match path {
                "/healthz" => Ok(responses::probe(gate.heartbeat.is_alive(), "not alive\n")),
                // `/health` is vLLM's path, which the manifests of routers probe.
                "/readyz" | "/health" => Ok(responses::probe(gate.is_ready(), "not ready\n")),
                _ => self.python.forward(&head.method, path, false).await,
            },
        };
        result.unwrap_or_else(responses::error)
    }

    async fn through_gate(
        &self,
        method: &'static Method,
        answerer: HttpAnswerer,
        head: &Parts,
        path: &str,
        caller: Caller<'_>,
        body: Incoming,
    ) -> Result<Response> {
        let headers = caller.headers;
        let call = &Call::admit(self.gate, method, caller)?;
        let answer = pin!(async {
            let mut reference = Session::reference_in(headers);
            let handler = match answerer {
                HttpAnswerer::Python => {
                    return self.python.forward(&head.method, path, call.is_admin).await;
                }
                HttpAnswerer::Get(handler) if reference.is_empty() => {
                    reference = model_in(head.uri.query().unwrap_or_default());
                    handler
                }
                HttpAnswerer::Post(handler) | HttpAnswerer::Get(handler) => handler,
            };
            let request = body::read(body, headers, call).await?;
            let session = Session::http(call, handler, reference);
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

/// What `model=` asks for; empty if it is absent.
fn model_in(query: &str) -> String {
    let model = query.split('&').find_map(|pair| pair.strip_prefix("model="));
    percent_decode_str(model.unwrap_or_default()).decode_utf8_lossy().into_owned()
}
