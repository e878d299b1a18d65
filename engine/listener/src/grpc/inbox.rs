//! The requests of a call, read within the limits.

use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::time::Duration;

use http::{HeaderMap, HeaderName};
use lengthmax_transport::{Code, ReadError, Reader};
use tokio::time::sleep;

use crate::gate::{Call, Claim, Compression, Received, SMALL_MESSAGE, Wait};
use crate::status::{Count, Reason, Result, Status};

const ENCODING: HeaderName = HeaderName::from_static("grpc-encoding");
/// A stream has stalled if it waits this long on one request while more data piles up behind it.
const STALL: Duration = Duration::from_secs(1);

/// The request side of a call. It checks, claims memory for and inflates each message.
pub struct Inbox<'a> {
    call: &'a Call,
    reader: Reader,
    compression: Option<Compression>,
    /// The claim on data that has been received but not yet read. Empty unless the stream stalls.
    unread: Claim,
}

impl<'a> Inbox<'a> {
    pub fn new(call: &'a Call, reader: Reader, headers: &HeaderMap) -> Result<Self> {
        let compression = Compression::named(headers.get(ENCODING), Code::Unimplemented)?;
        Ok(Self { call, reader, compression, unread: call.account.empty_claim() })
    }

    /// The request of a call that has just one. Whatever follows it is dropped as it comes.
    pub async fn only(mut self) -> Result<Received> {
        let call = self.call;
        let arriving = async {
            match self.reader.has_more().await? {
                true => self.read().await,
                false => Err(Status::invalid("the call holds no request")),
            }
        };
        let (request, compression) = call.wait_for_caller(Wait::Request, pin!(arriving)).await?;
        drop(self);
        inflated(request, compression, call).await
    }

    /// The next request of a stream; none once the caller has closed its side.
    pub async fn next(&mut self) -> Result<Option<Received>> {
        let call = self.call;
        self.unread.resize(0)?;
        let has_more = async { Ok(self.reader.has_more().await?) };
        if !call.wait_for_caller(Wait::Idle, pin!(has_more)).await? {
            return Ok(None);
        }
        let (request, compression) = call.wait_for_caller(Wait::Request, pin!(self.read())).await?;
        call.gate.row.count_message(call.method.number);
        self.reading_ahead(pin!(inflated(request, compression, call))).await.map(Some)
    }

    /// Awaits `work`, and meanwhile buffers what the caller goes on sending, up to the stream's
    /// window. That is free while the stream is merely busy. After `STALL` it is claimed from
    /// `--max-bytes-in-flight`, and the call fails if there is no room.
    pub async fn reading_ahead<T>(
        &mut self,
        mut work: Pin<&mut impl Future<Output = Result<T>>>,
    ) -> Result<T> {
        let mut stall = None;
        poll_fn(|cx| {
            let outcome = work.as_mut().poll(cx);
            if outcome.is_pending() {
                self.reader.read_ahead(cx);
                let unread = self.reader.unread();
                if unread > SMALL_MESSAGE
                    && stall
                        .get_or_insert_with(|| Box::pin(sleep(STALL)))
                        .as_mut()
                        .poll(cx)
                        .is_ready()
                {
                    self.unread.resize(unread)?;
                }
            }
            outcome
        })
        .await
    }

    /// The next message as it was sent, and its compression if it has any.
    async fn read(&mut self) -> Result<(Received, Option<Compression>)> {
        let (prefix, limit) =
            (self.reader.prefix().await?, self.call.gate.settings.max_message_bytes);
        if prefix.len > limit {
            return Err(too_large(prefix.len, limit));
        }
        if prefix.is_compressed && self.compression.is_none() {
            return Err(Status::invalid("a request is compressed, and no header says how"));
        }
        let mut claim = self.call.account.empty_claim();
        claim.check_room(prefix.len)?;
        let bytes = self.reader.take_within(prefix.len, |size| claim.resize(size)).await?;
        Ok((Received { bytes, claim }, self.compression.filter(|_| prefix.is_compressed)))
    }
}

async fn inflated(
    request: Received,
    compression: Option<Compression>,
    call: &Call,
) -> Result<Received> {
    match compression {
        None => Ok(request),
        Some(compression) => Box::pin(compression.inflate(request, call, too_large)).await,
    }
}

fn too_large(size: usize, limit: usize) -> Status {
    let (has, most) = (Count(size), Count(limit));
    if size - limit <= limit {
        let message = format!("the request has {has} bytes, and the limit is {most}");
        return Status::too_large(message, Reason::MaxMessageBytes);
    }
    // Over twice the limit, the status code and the opening words are those of any gRPC server,
    // which clients know.
    let message = format!(
        "Received message larger than max: the request has {has} bytes or more, and the limit is \
         {most} (--max-message-bytes)"
    );
    Status::new(Code::ResourceExhausted, message).because(Reason::MaxMessageBytes)
}

impl From<ReadError> for Status {
    fn from(error: ReadError) -> Self {
        match error {
            ReadError::Broken(_) => Self::caller_gone(),
            ReadError::Truncated => Self::invalid("the call ends in the middle of a request"),
        }
    }
}
