//! Why a call fails, whichever protocol it came by.

use std::fmt::{self, Display};
use std::time::Duration;

use lengthmax_transport::Code;

use crate::named::named_enum;

pub type Result<T, E = Status> = std::result::Result<T, E>;

/// In characters. gRPC sends a status's message in a header, and clients drop a reply whose headers
/// pass 8 KiB.
const LONGEST_MESSAGE: usize = 600;

named_enum! {
    /// Which of the server's own rules refused a call. Most are named after their flag.
    Reason {
        MaxMessageBytes = "max-message-bytes",
        MaxReplyBytes = "max-reply-bytes",
        MaxBatchSize = "max-batch-size",
        MaxCalls = "max-calls",
        MaxStreams = "max-streams",
        MaxConnections = "max-connections",
        MaxBytesInFlight = "max-bytes-in-flight",
        ReadTimeout = "read-timeout",
        IdleTimeout = "idle-timeout",
        Quota = "quota",
        Auth = "auth",
        Draining = "draining",
    }
}

/// A failed call as its caller sees it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Status {
    pub code: Code,
    /// May quote the caller's text, so it is never logged.
    pub message: String,
    pub reason: Option<Reason>,
}

impl Status {
    pub fn new(code: Code, message: impl Display) -> Self {
        Self { code, message: abridged(&message.to_string(), LONGEST_MESSAGE), reason: None }
    }

    pub fn because(self, reason: Reason) -> Self {
        Self { reason: Some(reason), ..self }
    }

    pub(crate) fn invalid(message: impl Display) -> Self {
        Self::new(Code::InvalidArgument, message)
    }

    /// The request can never succeed at this size.
    pub(crate) fn too_large(message: impl Display, limit: Reason) -> Self {
        Self::new(Code::OutOfRange, format_args!("{message} (--{})", limit.name())).because(limit)
    }

    /// A message too long for gRPC's length prefix, which a `limit` of 4 GiB or more let through.
    pub(crate) fn too_large_for_grpc(limit: Reason) -> Self {
        Self::too_large("a gRPC message holds less than 4 GiB", limit)
    }

    /// The worker is full for now. Nothing was changed, so the call can be repeated.
    pub(crate) fn overloaded(message: impl Display, limit: Reason) -> Self {
        let flag = limit.name();
        let message = format!("the server is overloaded: {message} (--{flag}); try again shortly");
        Self::new(Code::ResourceExhausted, message).because(limit)
    }

    pub(crate) fn timed_out(what: &str, after: Duration, limit: Reason) -> Self {
        let message = format!("{what} {} s (--{})", after.as_secs_f64(), limit.name());
        Self::new(Code::DeadlineExceeded, message).because(limit)
    }

    pub(crate) fn draining() -> Self {
        Self::new(Code::Unavailable, "the server is shutting down").because(Reason::Draining)
    }

    pub(crate) fn caller_gone() -> Self {
        Self::new(Code::Cancelled, "the caller has gone")
    }

    pub(crate) fn python_gone() -> Self {
        Self::new(Code::Unavailable, "the Python side of the server does not answer")
    }

    pub(crate) fn internal() -> Self {
        Self::new(Code::Internal, "an internal error; the server's log has the cause")
    }

    pub(crate) fn is_overload(&self) -> bool {
        matches!(
            self.reason,
            Some(Reason::MaxCalls | Reason::MaxStreams | Reason::MaxBytesInFlight)
        )
    }
}

/// The engine fails a request only for what is in the request.
impl From<lengthmax_core::Error> for Status {
    fn from(error: lengthmax_core::Error) -> Self {
        Self::invalid(error)
    }
}

/// `text`, or its two ends if it has more than `most` characters.
pub(crate) fn abridged(text: &str, most: usize) -> String {
    let starts = || text.char_indices().map(|(at, _)| at);
    match (starts().nth(most), starts().nth(most / 2), starts().nth_back(most / 2 - 1)) {
        (Some(_), Some(head), Some(tail)) => format!("{} ... {}", &text[..head], &text[tail..]),
        _ => text.to_owned(),
    }
}

/// Shows a number with commas between its thousands.
pub(crate) struct Count(pub usize);

impl Display for Count {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.0 / 1000, self.0 % 1000) {
            (0, units) => write!(out, "{units}"),
            (thousands, units) => write!(out, "{},{units:03}", Self(thousands)),
        }
    }
}
