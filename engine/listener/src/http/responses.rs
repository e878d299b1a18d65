//! The responses that the listener writes itself, and a status as HTTP carries it.

use bytes::Bytes;
use http::header::{ALLOW, CONTENT_TYPE, RETRY_AFTER, WWW_AUTHENTICATE};
use http::{HeaderValue, StatusCode};
use http_body_util::Full;
use lengthmax_transport::Code;
use serde_json::json;

use crate::status::Status;

pub type Response = http::Response<Full<Bytes>>;

pub fn json(status: StatusCode, body: Bytes) -> Response {
    with_body(status, "application/json", body)
}

pub fn probe(passes: bool, failure: &'static str) -> Response {
    if passes {
        text(StatusCode::OK, "ok\n")
    } else {
        text(StatusCode::SERVICE_UNAVAILABLE, failure)
    }
}

pub fn not_found() -> Response {
    text(StatusCode::NOT_FOUND, "404: Not Found")
}

pub fn allowing_only(verbs: &'static str) -> Response {
    let mut response = text(StatusCode::METHOD_NOT_ALLOWED, "405: Method Not Allowed");
    response.headers_mut().insert(ALLOW, HeaderValue::from_static(verbs));
    response
}

/// A failure as an HTTP status and a JSON body, in the shape of vLLM's errors.
pub fn error(failure: Status) -> Response {
    let status = match failure.code {
        Code::InvalidArgument | Code::Cancelled => StatusCode::BAD_REQUEST,
        Code::Unauthenticated => StatusCode::UNAUTHORIZED,
        Code::PermissionDenied => StatusCode::FORBIDDEN,
        Code::NotFound => StatusCode::NOT_FOUND,
        Code::DeadlineExceeded => StatusCode::REQUEST_TIMEOUT,
        Code::FailedPrecondition => StatusCode::CONFLICT,
        Code::OutOfRange => StatusCode::PAYLOAD_TOO_LARGE,
        Code::ResourceExhausted => StatusCode::TOO_MANY_REQUESTS,
        Code::Unavailable => StatusCode::SERVICE_UNAVAILABLE,
        _ => StatusCode::INTERNAL_SERVER_ERROR,
    };
    let (message, kind) = (&failure.message, failure.code.name());
    let body = json!({"error": {"message": message, "type": kind, "code": status.as_u16()}});
    let mut response =
        with_body(status, "application/json; charset=utf-8", body.to_string().into());
    if status == StatusCode::UNAUTHORIZED {
        response.headers_mut().insert(WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
    }
    if failure.is_overload() {
        response.headers_mut().insert(RETRY_AFTER, HeaderValue::from_static("1"));
    }
    response
}

fn text(status: StatusCode, body: &'static str) -> Response {
    with_body(status, "text/plain; charset=utf-8", body.into())
}

fn with_body(status: StatusCode, content_type: &'static str, body: Bytes) -> Response {
    let mut response = Response::new(Full::new(body));
    *response.status_mut() = status;
    response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static(content_type));
    response
}
