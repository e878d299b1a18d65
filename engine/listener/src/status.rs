//! Why a call fails, whichever protocol it came by, and how trailers carry that.

use std::fmt::{self, Display};
use std::time::Duration;

use http::{HeaderMap, HeaderName, HeaderValue};
use lengthmax_transport::Code;
use percent_encoding::{AsciiSet, CONTROLS, percent_decode, utf8_percent_encode};

pub type Result<T, E = Status> = std::result::Result<T, E>;

/// In characters. gRPC sends a status's message in a header, and clients drop a reply whose headers
/// pass 8 KiB.
const LONGEST_MESSAGE: usize = 600;

const MESSAGE: HeaderName = HeaderName::from_static("grpc-message");
/// Names the limit or the rule that refused a call.
const LIMIT: HeaderName = HeaderName::from_static("lengthmax-limit");
/// Set on overload, which is worth a retry, unlike the other causes of `RESOURCE_EXHAUSTED`.
const RETRY: HeaderName = HeaderName::from_static("lengthmax-retry");
/// The bytes of a message that are percent-encoded, besides all that are not ASCII.
const ESCAPED: &AsciiSet = &CONTROLS.add(b'%');

/// Declares an enum whose variants go by a name in Python, in headers and in metrics.
macro_rules! named_enum {
    ($(#[$doc:meta])* $kind:ident { $($(#[$about:meta])* $variant:ident = $name:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum $kind {
            $($(#[$about])* $variant,)*
        }

        impl $kind {
            /// Every variant, in the order of their numbers.
            pub const ALL: &[Self] = &[$(Self::$variant,)*];

            /// What Python, headers and metrics call it.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }

            /// None if no variant has this name.
            pub fn from_name(name: &str) -> Option<Self> {
                Self::ALL.iter().copied().find(|variant| variant.name() == name)
            }
        }
    };
}

pub(crate) use named_enum;

named_enum! {
    /// Which of the server's own rules refused a call. Most are named after their flag.
    Reason {
        /// A request is too large.
        MaxMessageBytes = "max-message-bytes",
        /// A reply would be too large.
        MaxReplyBytes = "max-reply-bytes",
        /// A request has too many texts or segments.
        MaxBatchSize = "max-batch-size",
        /// Too many unary calls are in flight.
        MaxCalls = "max-calls",
        /// Too many streams are open.
        MaxStreams = "max-streams",
        /// Too many connections are open.
        MaxConnections = "max-connections",
        /// Large messages hold too much memory.
        MaxBytesInFlight = "max-bytes-in-flight",
        /// A request took too long to arrive.
        ReadTimeout = "read-timeout",
        /// A stream was idle for too long.
        IdleTimeout = "idle-timeout",
        /// A quota on what is stored or queued is used up.
        Quota = "quota",
        /// The caller's credentials do not allow the call.
        Auth = "auth",
        /// The server is shutting down.
        Draining = "draining",
    }
}

/// A failed call as its caller sees it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Status {
    /// gRPC's status code, from which the HTTP port derives its own.
    pub code: Code,
    /// May quote the caller's text, so it is never logged.
    pub message: String,
    /// Set if a rule of the server refused the call.
    pub reason: Option<Reason>,
}

impl Status {
    /// A failure with no reason. A long `message` is abridged.
    pub fn new(code: Code, message: impl Display) -> Self {
        Self { code, message: abridged(&message.to_string(), LONGEST_MESSAGE), reason: None }
    }

    pub(crate) fn because(self, reason: Reason) -> Self {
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

/// Writes the outcome of a call as gRPC carries it.
pub(crate) fn write_trailers(trailers: &mut HeaderMap, result: Result<()>) {
    let Err(status) = result else { return Code::Ok.write(trailers) };
    status.code.write(trailers);
    // HTTP/2 allows no space at either end of a value.
    if let Ok(message) = utf8_percent_encode(status.message.trim(), ESCAPED).to_string().try_into()
    {
        trailers.insert(MESSAGE, message);
    }
    if let Some(reason) = status.reason {
        trailers.insert(LIMIT, HeaderValue::from_static(reason.name()));
    }
    if status.is_overload() {
        trailers.insert(RETRY, HeaderValue::from_static("true"));
    }
}

/// None if the headers hold no status.
pub(crate) fn read_trailers(trailers: &HeaderMap) -> Option<Result<()>> {
    let code = Code::read(trailers)?;
    let message = trailers.get(MESSAGE).map_or(&[][..], HeaderValue::as_bytes);
    let reason = trailers.get(LIMIT).and_then(|name| Reason::from_name(name.to_str().ok()?));
    let failure =
        || Status { reason, ..Status::new(code, percent_decode(message).decode_utf8_lossy()) };
    Some(if code == Code::Ok { Ok(()) } else { Err(failure()) })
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
