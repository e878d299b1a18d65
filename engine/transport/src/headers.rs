//! What gRPC carries in headers and trailers: a call's method, its timeout and its status code.

use std::time::Duration;

use http::header::TE;
use http::{HeaderMap, HeaderName, HeaderValue, Method, Request, Uri, header};

/// The `content-type` of requests and replies.
pub const CONTENT_TYPE: HeaderValue = HeaderValue::from_static("application/grpc");
const TIMEOUT: HeaderName = HeaderName::from_static("grpc-timeout");
const STATUS: HeaderName = HeaderName::from_static("grpc-status");
const MAX_TIMEOUT_DIGITS: usize = 8;
/// Each unit's letter and its nanoseconds, the finest first.
const UNITS: [(char, u64); 6] = [
    ('n', 1),
    ('u', 1_000),
    ('m', 1_000_000),
    ('S', 1_000_000_000),
    ('M', 60_000_000_000),
    ('H', 3_600_000_000_000),
];

/// How long the caller will wait. None if the header is absent or malformed.
pub fn read_timeout(headers: &HeaderMap) -> Option<Duration> {
    let value = headers.get(TIMEOUT)?.to_str().ok()?;
    UNITS.iter().find_map(|&(letter, nanoseconds)| {
        let count: u64 = value.strip_suffix(letter)?.parse().ok()?;
        Some(Duration::from_nanos(count.checked_mul(nanoseconds)?))
    })
}

/// Writes `timeout` in the finest unit that fits. One too long for any unit is left out, which
/// means no deadline.
pub fn write_timeout(headers: &mut HeaderMap, timeout: Duration) {
    let in_each_unit = UNITS.iter().map(|&(letter, nanoseconds)| {
        format!("{}{letter}", timeout.as_nanos().div_ceil(nanoseconds.into()))
    });
    let mut fitting = in_each_unit.filter(|value| value.len() <= MAX_TIMEOUT_DIGITS + 1);
    if let Some(Ok(value)) = fitting.next().map(TryInto::try_into) {
        headers.insert(TIMEOUT, value);
    }
}

/// The headers that open a call to the method at `uri`.
pub fn request_head(uri: Uri) -> Request<()> {
    let mut request = Request::new(());
    (*request.method_mut(), *request.uri_mut()) = (Method::POST, uri);
    request.headers_mut().insert(header::CONTENT_TYPE, CONTENT_TYPE);
    request.headers_mut().insert(TE, HeaderValue::from_static("trailers"));
    request
}

macro_rules! codes {
    ($($code:ident = $number:literal $name:literal,)*) => {
        /// How a call ended.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Code {
            $(#[doc = concat!("gRPC's `", $name, "`.")] $code = $number,)*
        }

        impl Code {
            /// In the order of their numbers.
            pub const ALL: [Self; 17] = [$(Self::$code,)*];

            /// The name that gRPC's specification gives it, as in logs and metrics.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$code => $name,)*
                }
            }

            fn digits(self) -> &'static str {
                match self {
                    $(Self::$code => stringify!($number),)*
                }
            }
        }
    };
}

codes! {
    Ok = 0 "OK",
    Cancelled = 1 "CANCELLED",
    Unknown = 2 "UNKNOWN",
    InvalidArgument = 3 "INVALID_ARGUMENT",
    DeadlineExceeded = 4 "DEADLINE_EXCEEDED",
    NotFound = 5 "NOT_FOUND",
    AlreadyExists = 6 "ALREADY_EXISTS",
    PermissionDenied = 7 "PERMISSION_DENIED",
    ResourceExhausted = 8 "RESOURCE_EXHAUSTED",
    FailedPrecondition = 9 "FAILED_PRECONDITION",
    Aborted = 10 "ABORTED",
    OutOfRange = 11 "OUT_OF_RANGE",
    Unimplemented = 12 "UNIMPLEMENTED",
    Internal = 13 "INTERNAL",
    Unavailable = 14 "UNAVAILABLE",
    DataLoss = 15 "DATA_LOSS",
    Unauthenticated = 16 "UNAUTHENTICATED",
}

impl Code {
    /// `Unknown` for a number that gRPC does not define.
    pub fn from_number(number: usize) -> Self {
        Self::ALL.get(number).copied().unwrap_or(Self::Unknown)
    }

    /// The code in a reply's trailers, or in the headers of a reply that has nothing else.
    pub fn read(headers: &HeaderMap) -> Option<Self> {
        let number = headers.get(STATUS)?.to_str().ok().and_then(|digits| digits.parse().ok());
        Some(number.map_or(Self::Unknown, Self::from_number))
    }

    /// Sets `grpc-status` to this code.
    pub fn write(self, trailers: &mut HeaderMap) {
        trailers.insert(STATUS, HeaderValue::from_static(self.digits()));
    }
}
