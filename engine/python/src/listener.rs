//! The listener, as `lengthmax.server.listener` runs it.

use std::collections::HashMap;
use std::os::fd::RawFd;
use std::path::PathBuf;

use lengthmax_listener::{
    self as listener, Access, Addresses, Code, Event, Route, Settings, Shape, Status,
};
use pyo3::prelude::*;

use crate::convert::{InputError, duration};
use crate::counters::Counters;
use crate::tokenizer::Engine;

#[pyclass(frozen, module = "lengthmax._engine")]
pub struct Listener(listener::Listener);

/// The fields of `lengthmax.server.listener.Route`.
#[derive(FromPyObject)]
struct RouteFields {
    path: String,
    label: String,
    is_http: bool,
    many_requests: bool,
    many_replies: bool,
    needs_admin: bool,
    is_open: bool,
}

/// A line for Python's log: its kind, and its fields.
#[derive(IntoPyObject)]
enum Notice {
    Call { kind: &'static str, method: &'static str, code: &'static str, seconds: f64 },
    Panic { kind: &'static str, method: &'static str, location: String },
    BadCertificate { kind: &'static str, error: String },
    Dropped { kind: &'static str, lines: usize },
}

#[derive(IntoPyObject)]
struct MethodTotals {
    label: String,
    is_stream: bool,
    calls: Vec<(&'static str, i64)>,
    buckets: Vec<i64>,
    seconds: f64,
    messages: i64,
}

#[pymethods]
impl Listener {
    #[new]
    fn new(
        flags: Bound<'_, PyAny>,
        counters: &Counters,
        worker: usize,
        in_python: Vec<RouteFields>,
    ) -> PyResult<Self> {
        let routes = in_python.into_iter().map(Route::from).collect();
        Ok(Self(listener::Listener::new(settings(&flags)?, counters.0, worker, routes)?))
    }

    fn start(
        &self,
        grpc: &str,
        http: &str,
        python_grpc: PathBuf,
        python_http: PathBuf,
    ) -> PyResult<()> {
        let (grpc, http) = (grpc.parse()?, http.parse()?);
        Ok(self.0.start(Addresses { grpc, http, python_grpc, python_http })?)
    }

    fn is_running(&self) -> bool {
        self.0.is_running()
    }

    fn beat(&self) {
        self.0.beat();
    }

    fn set_unready(&self) {
        self.0.set_unready();
    }

    fn drain(&self, seconds: Bound<'_, PyAny>) -> PyResult<()> {
        let time_limit = duration(&seconds)?;
        Ok(seconds.py().detach(|| self.0.drain(time_limit))?)
    }

    fn set_access(&self, tokens: Vec<Vec<u8>>, admin_tokens: Vec<Vec<u8>>, is_loopback: bool) {
        self.0.set_access(Access { tokens, admin_tokens, is_loopback });
    }

    fn set_tls(&self, tls: &Tls) {
        self.0.set_tls(tls.0.clone());
    }

    fn set_vocabularies(
        &self,
        py: Python<'_>,
        names: HashMap<String, String>,
        loaded: Vec<PyRef<Engine>>,
    ) {
        let loaded = loaded.iter().map(|engine| engine.core.clone()).collect();
        py.detach(|| self.0.set_vocabularies(&names, loaded));
    }

    fn take_used(&self) -> Vec<String> {
        self.0.take_used()
    }

    fn fileno(&self) -> RawFd {
        self.0.descriptor()
    }

    fn take_events(&self) -> (Vec<Question>, Vec<Notice>) {
        let (mut questions, mut notices) = (Vec::new(), Vec::new());
        for event in self.0.take_events() {
            notices.push(match event {
                Event::Question(question) => {
                    questions.push(Question {
                        reference: question.reference.clone(),
                        open: Some(question),
                    });
                    continue;
                }
                Event::Call { method, code, latency } => {
                    let seconds = latency.as_micros() as f64 / 1e6;
                    Notice::Call { kind: "call", method, code: code.name(), seconds }
                }
                Event::Panic { method, location } => {
                    Notice::Panic { kind: "panic", method, location }
                }
                Event::BadCertificate { fault } => {
                    Notice::BadCertificate { kind: "bad certificate", error: fault }
                }
                Event::Dropped(lines) => Notice::Dropped { kind: "dropped", lines },
            });
        }
        (questions, notices)
    }

    fn methods(&self) -> Vec<MethodTotals> {
        let totals = self.0.methods().map(|(label, shape, totals)| MethodTotals {
            label: label.into(),
            is_stream: shape.is_stream(),
            calls: totals.calls.iter().map(|&(code, count)| (code.name(), count)).collect(),
            buckets: totals.buckets,
            seconds: totals.seconds,
            messages: totals.messages,
        });
        totals.collect()
    }
}

/// The listener's request for the vocabulary with this name or id, for which a call is waiting.
/// Python calls `answer` or `refuse`; any call after the first is ignored.
#[pyclass(module = "lengthmax._engine")]
pub struct Question {
    #[pyo3(get)]
    reference: String,
    open: Option<listener::Question>,
}

#[pymethods]
impl Question {
    fn answer(&mut self, engine: &Engine) {
        if let Some(question) = self.open.take() {
            question.answer(Ok(engine.core.clone()));
        }
    }

    fn refuse(&mut self, code: usize, message: &str) {
        if let Some(question) = self.open.take() {
            question.answer(Err(Status::new(Code::from_number(code), message)));
        }
    }
}

#[pyclass(frozen, module = "lengthmax._engine")]
pub struct Tls(listener::Tls);

#[pymethods]
impl Tls {
    #[new]
    fn new(chain: &[u8], key: &[u8], client_authorities: Option<&[u8]>) -> PyResult<Self> {
        listener::Tls::new(chain, key, client_authorities).map(Self).map_err(InputError::new_err)
    }
}

impl From<RouteFields> for Route {
    fn from(fields: RouteFields) -> Self {
        let RouteFields { path, label, is_http, many_requests, many_replies, needs_admin, is_open } =
            fields;
        Self {
            path,
            label,
            is_http,
            shape: Shape::of(many_requests, many_replies),
            needs_admin,
            is_open,
        }
    }
}

/// From `lengthmax.server.settings.Settings`.
fn settings(flags: &Bound<'_, PyAny>) -> PyResult<Settings> {
    // A flag may be any positive integer. One too large for a `usize` means no limit.
    let count = |name| flags.getattr(name).map(|count| count.extract().unwrap_or(usize::MAX));
    let time = |name| duration(&flags.getattr(name)?);
    Ok(Settings {
        encode_threads: count("encode_threads")?,
        max_model_len: Some(count("max_model_len")?).filter(|&it| it != Settings::NO_MAX_MODEL_LEN),
        parse_special_tokens: flags.getattr("parse_special_tokens")?.is_truthy()?,
        sanitize_control_tokens: flags.getattr("sanitize_control_tokens")?.is_truthy()?,
        chat_cache_bytes: count("chat_cache_bytes")?,
        max_message_bytes: count("max_message_bytes")?,
        max_reply_bytes: count("max_reply_bytes")?,
        max_batch_size: count("max_batch_size")?,
        max_calls: count("max_calls")?,
        max_streams: count("max_streams")?,
        max_connections: count("max_connections")?,
        max_bytes_in_flight: count("max_bytes_in_flight")?,
        read_timeout: time("read_timeout")?,
        idle_timeout: time("idle_timeout")?,
        max_connection_age: time("max_connection_age")?,
        logs_calls: flags.getattr("log_level")?.eq("debug")?,
    })
}
