//! A status as gRPC carries it.

use http::{HeaderMap, HeaderName, HeaderValue};
use lengthmax_transport::Code;
use percent_encoding::{AsciiSet, CONTROLS, percent_decode, utf8_percent_encode};

use crate::status::{Reason, Result, Status};

const MESSAGE: HeaderName = HeaderName::from_static("grpc-message");
/// Names the limit or the rule that refused a call.
const LIMIT: HeaderName = HeaderName::from_static("lengthmax-limit");
/// Set on overload, which is worth a retry, unlike the other causes of `RESOURCE_EXHAUSTED`.
const RETRY: HeaderName = HeaderName::from_static("lengthmax-retry");
/// The bytes of a message that are percent-encoded, besides all that are not ASCII.
const ESCAPED: &AsciiSet = &CONTROLS.add(b'%');

pub fn write(trailers: &mut HeaderMap, result: Result<()>) {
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
pub fn read(trailers: &HeaderMap) -> Option<Result<()>> {
    let code = Code::read(trailers)?;
    let message = trailers.get(MESSAGE).map_or(&[][..], HeaderValue::as_bytes);
    let reason = trailers.get(LIMIT).and_then(|name| Reason::from_name(name.to_str().ok()?));
    let failure =
        || Status { reason, ..Status::new(code, percent_decode(message).decode_utf8_lossy()) };
    Some(if code == Code::Ok { Ok(()) } else { Err(failure()) })
}
