//! One call, from its headers to its status.

use std::cell::Cell;
use std::future::{pending, poll_fn};
use std::pin::{Pin, pin};
use std::task::Poll;
use std::time::Duration;

use http::HeaderMap;
use http::header::AUTHORIZATION;
use lengthmax_transport::Code;
use tokio::select;
use tokio::task::spawn_blocking;
use tokio::time::{Instant, sleep};

use super::interrupt::{catch_panic, unless};
use super::{Account, Gate, Phase};
use crate::counters::Stat;
use crate::events::Event;
use crate::os::lock;
use crate::settings::Settings;
use crate::status::{Reason, Result, Status};

/// A gRPC method or an HTTP route, as the gate knows it.
pub struct Method {
    /// Its index in `Routes::methods`, and that of its block of counters.
    pub number: usize,
    /// Its name in metrics and logs. No other label ever appears there.
    pub label: String,
    pub shape: Shape,
    pub needs_admin: bool,
}

/// Which sides of a call send several messages.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape {
    /// One request and one reply.
    Unary,
    /// Many requests and one reply.
    Upload,
    /// One request and many replies. It only reports on something, so its caller can open it again
    /// on any server, and a drain ends it at once.
    Watch,
    /// Many requests and many replies.
    Stream,
}

impl Shape {
    /// From whether the caller streams, and whether the server does.
    pub fn of(many_requests: bool, many_replies: bool) -> Self {
        match (many_requests, many_replies) {
            (false, false) => Self::Unary,
            (true, false) => Self::Upload,
            (false, true) => Self::Watch,
            (true, true) => Self::Stream,
        }
    }

    /// Whether either side sends several messages.
    pub fn is_stream(self) -> bool {
        self != Self::Unary
    }

    pub(crate) fn has_many_requests(self) -> bool {
        matches!(self, Self::Upload | Self::Stream)
    }
}

/// What is known of a call before any of its body is read.
pub struct Caller<'a> {
    pub headers: &'a HeaderMap,
    /// When its first bytes reached this machine.
    pub arrived: Instant,
    /// Whether it came in plain text to a server that uses TLS.
    pub evades_tls: bool,
}

/// What a call waits for from its caller.
#[derive(Clone, Copy)]
pub enum Wait {
    /// A request that is due, or the rest of one. `--read-timeout` limits the wait.
    Request,
    /// The next request of a stream, or room for a reply. `--idle-timeout` limits the wait.
    Idle,
}

/// A call that the gate has let in. Dropping it frees its slot and counts it in the metrics: with
/// its outcome, or as cancelled if it never reached one.
pub struct Call {
    pub gate: &'static Gate,
    pub method: &'static Method,
    pub account: Account,
    /// Whether the caller could train and change vocabularies.
    pub is_admin: bool,
    /// The gauge in which it counts while it is open: `Calls` or `Streams`.
    slot: Option<Stat>,
    arrived: Instant,
    answered: Cell<Option<Instant>>,
    ending: Cell<(Code, Option<Reason>)>,
}

impl Call {
    /// Lets a call in, or refuses it and counts that.
    pub fn admit(gate: &'static Gate, method: &'static Method, caller: Caller) -> Result<Self> {
        let mut call = Self {
            gate,
            method,
            account: Account::new(gate),
            is_admin: false,
            slot: None,
            arrived: caller.arrived,
            answered: Cell::new(None),
            ending: Cell::new((Code::Cancelled, None)),
        };
        let admission = call.check_access(&caller).and_then(|()| call.take_slot());
        admission.inspect_err(|refusal| call.fail(refusal)).map(|()| call)
    }

    /// Runs `answer`, and notes the outcome for the metrics. A panic fails the call. A stopping
    /// server ends a watch when the drain begins, and other streams when its time runs out.
    pub async fn run<T>(&self, mut answer: Pin<&mut impl Future<Output = Result<T>>>) -> Result<T> {
        let answer = poll_fn(|cx| {
            catch_panic(|| answer.as_mut().poll(cx))
                .unwrap_or_else(|location| Poll::Ready(Err(self.report_panic(location))))
        });
        let stopped = || async {
            match self.method.shape {
                Shape::Unary => pending().await,
                Shape::Watch => self.gate.reached(Phase::Draining).await,
                Shape::Upload | Shape::Stream => self.gate.reached(Phase::Overdue).await,
            }
            Status::draining()
        };
        let result = unless(pin!(answer), stopped).await;
        match &result {
            Ok(_) => self.ending.set((Code::Ok, None)),
            Err(status) => self.fail(status),
        }
        result
    }

    /// Awaits a read or a write, unless the caller takes too long over it.
    pub async fn wait_for_caller<T>(
        &self,
        wait: Wait,
        transfer: Pin<&mut impl Future<Output = Result<T>>>,
    ) -> Result<T> {
        unless(transfer, || self.time_out(wait)).await
    }

    /// Does large work on another thread, once one is free. If the call has ended by then, the
    /// work is never begun.
    pub async fn on_thread<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let permit = self.gate.threads.clone().acquire_owned().await;
        let done = spawn_blocking(move || {
            let _permit = permit;
            catch_panic(work)
        });
        match done.await {
            Ok(result) => result.unwrap_or_else(|location| Err(self.report_panic(location))),
            Err(_) => Err(Status::draining()), // The runtime is shutting down.
        }
    }

    /// Stops a unary call's clock once its reply is ready. How fast the caller reads the reply is
    /// no part of the server's latency.
    pub fn note_answered(&self) {
        if self.method.shape == Shape::Unary && self.answered.get().is_none() {
            self.answered.set(Some(Instant::now()));
        }
    }

    /// Completes, with the status for the call, once the caller has kept it waiting too long.
    async fn time_out(&self, wait: Wait) -> Status {
        let Settings { read_timeout, idle_timeout, .. } = self.gate.settings;
        let (what, time_limit, flag) = match wait {
            Wait::Request => ("the request did not arrive in", read_timeout, Reason::ReadTimeout),
            Wait::Idle => ("the stream was idle for", idle_timeout, Reason::IdleTimeout),
        };
        select! {
            () = sleep(time_limit) => Status::timed_out(what, time_limit, flag),
            () = self.gate.silent_while_draining() => Status::draining(),
        }
    }

    fn check_access(&mut self, caller: &Caller) -> Result<()> {
        if caller.evades_tls {
            let message = "this server uses TLS: connect with https";
            return Err(Status::new(Code::PermissionDenied, message).because(Reason::Auth));
        }
        let authorization = caller.headers.get(AUTHORIZATION).map_or(&[][..], |it| it.as_bytes());
        self.is_admin = lock(&self.gate.access).check(authorization, self.method.needs_admin)?;
        Ok(())
    }

    fn take_slot(&mut self) -> Result<()> {
        let Gate { settings, row, .. } = self.gate;
        let (slot, limit, flag, what) = match self.method.shape {
            Shape::Watch if self.gate.phase() >= Phase::Draining => return Err(Status::draining()),
            Shape::Unary => {
                (Stat::Calls, settings.max_calls, Reason::MaxCalls, "calls are in flight")
            }
            _ => (Stat::Streams, settings.max_streams, Reason::MaxStreams, "streams are open"),
        };
        if row.get(slot) >= limit {
            return Err(Status::overloaded(format!("{} {what}", row.get(slot)), flag));
        }
        row.add(slot, 1);
        self.slot = Some(slot);
        Ok(())
    }

    fn fail(&self, status: &Status) {
        self.ending.set((status.code, status.reason));
    }

    fn report_panic(&self, location: String) -> Status {
        self.gate.events.push(Event::Panic { method: &self.method.label, location });
        Status::internal()
    }

    fn latency(&self) -> Duration {
        self.answered.get().unwrap_or_else(Instant::now) - self.arrived
    }
}

impl Drop for Call {
    fn drop(&mut self) {
        let (Gate { row, events, settings, .. }, method) = (self.gate, self.method);
        let ((code, reason), latency) = (self.ending.get(), self.latency());
        if let Some(slot) = self.slot {
            row.add(slot, -1);
        }
        row.count_call(method.number, code);
        if method.shape == Shape::Unary {
            row.count_latency(method.number, latency);
        }
        if let Some(reason) = reason {
            row.count_refusal(reason);
        }
        if settings.logs_calls {
            events.push(Event::Call { method: &method.label, code, latency });
        }
    }
}
