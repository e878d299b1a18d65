//! The body of a request, read within the limits.

use std::error::Error;
use std::io;
use std::pin::pin;

use http::header::CONTENT_ENCODING;
use http::{HeaderMap, HeaderValue};
use http_body_util::BodyExt;
use hyper::body::{Body, Incoming};
use lengthmax_transport::{Code, gather};

use crate::gate::{Call, Compression, Received, Wait};
use crate::status::{Count, Reason, Result, Status};

pub async fn read(mut body: Incoming, headers: &HeaderMap, call: &Call) -> Result<Received> {
    let compression = match Compression::named(headers.get(CONTENT_ENCODING), Code::InvalidArgument)
    {
        Err(_) if !is_unsupported_compression(&headers[CONTENT_ENCODING]) => None,
        known => known?,
    };
    let (limit, mut claim) = (call.gate.settings.max_message_bytes, call.account.empty_claim());
    let within_limit = |size| if size > limit { Err(too_large(size, limit)) } else { Ok(size) };
    // The declared length is zero for a chunked body, whose size is checked as it grows.
    let declared = usize::try_from(body.size_hint().lower()).unwrap_or(usize::MAX);
    claim.check_room(within_limit(declared)?)?;
    let arriving = async {
        let mut bytes = Vec::new();
        while let Some(frame) = body.frame().await {
            let data = frame.map_err(broken)?.into_data().unwrap_or_default();
            claim.resize(within_limit(bytes.len() + data.len())?)?;
            gather(&mut bytes, &data, declared);
        }
        Ok(bytes.into())
    };
    let bytes = call.wait_for_caller(Wait::Request, pin!(arriving)).await?;
    match compression {
        None => Ok(Received { bytes, claim }),
        Some(compression) => {
            Box::pin(compression.inflate(Received { bytes, claim }, call, too_large)).await
        }
    }
}

/// Whether `content-encoding` names a real compression that the server lacks, and so must be
/// refused. Any other unknown value is ignored, since some clients put a character set there.
fn is_unsupported_compression(encoding: &HeaderValue) -> bool {
    ["br", "zstd", "compress"]
        .iter()
        .any(|name| encoding.as_bytes().eq_ignore_ascii_case(name.as_bytes()))
}

fn too_large(size: usize, limit: usize) -> Status {
    let (size, limit) = (Count(size), Count(limit));
    let message = format!("the request has {size} bytes or more, and the limit is {limit}");
    Status::too_large(message, Reason::MaxMessageBytes)
}

fn broken(error: hyper::Error) -> Status {
    match error.source().and_then(|cause| cause.downcast_ref()).map(io::Error::kind) {
        Some(io::ErrorKind::InvalidData | io::ErrorKind::InvalidInput) => {
            Status::invalid("the request's body does not match its headers")
        }
        _ => Status::caller_gone(),
    }
}
