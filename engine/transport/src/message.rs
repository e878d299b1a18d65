//! Length-prefixed messages on an HTTP/2 stream.

use std::future::poll_fn;
use std::mem;
use std::task::{Context, Poll, ready};

use bytes::{Buf, Bytes, BytesMut};
use h2::{RecvStream, SendStream};
use http::HeaderMap;

/// The most of the connection's window that one stream asks for at a time, so that it cannot starve
/// the other streams.
const MOST_RESERVED: usize = 256 << 10;

/// What precedes each message.
#[derive(Clone, Copy, Debug)]
pub struct Prefix {
    /// Whether the message is compressed, as the call's `grpc-encoding` says.
    pub is_compressed: bool,
    /// The bytes of the message as it is sent.
    pub len: usize,
}

impl Prefix {
    /// Its size on the wire: a flag, and a length of 32 bits.
    pub const BYTES: usize = 5;

    /// The prefix of an uncompressed message of `len` bytes; none if that does not fit in 32 bits.
    pub fn of(len: usize) -> Option<[u8; Self::BYTES]> {
        let [a, b, c, d] = u32::try_from(len).ok()?.to_be_bytes();
        Some([0, a, b, c, d])
    }
}

/// The peer has reset the stream, or the connection has ended.
#[derive(Debug)]
pub struct Closed;

/// Why a message could not be read.
#[derive(Debug)]
pub enum ReadError {
    /// The stream was reset, or the connection failed.
    Broken(h2::Error),
    /// The stream ended in the middle of a message.
    Truncated,
}

/// Reads a stream's messages in two steps, so that one can be refused by its length.
pub struct Reader {
    body: RecvStream,
    /// The data being read, whose share of the window has been given back to the peer.
    chunk: Bytes,
    /// The data after `chunk`, taken by `read_ahead`. Its share has not been given back yet.
    ahead: BytesMut,
}

impl Reader {
    /// A reader at the start of `body`.
    pub fn new(body: RecvStream) -> Self {
        Self { body, chunk: Bytes::new(), ahead: BytesMut::new() }
    }

    /// Waits for the first byte of the next message. False at the end of the stream.
    pub async fn has_more(&mut self) -> Result<bool, ReadError> {
        while self.chunk.is_empty() {
            self.chunk = mem::take(&mut self.ahead).freeze();
            if self.chunk.is_empty() {
                let Some(chunk) = self.body.data().await else { return Ok(false) };
                self.chunk = chunk.map_err(ReadError::Broken)?;
            }
            // This fails only on a stream that has been reset, which the next read reports.
            let _ = self.body.flow_control().release_capacity(self.chunk.len());
        }
        Ok(true)
    }

    /// Reads the next message's prefix. The caller then takes that many bytes, or ends the call.
    pub async fn prefix(&mut self) -> Result<Prefix, ReadError> {
        let mut bytes = self.take(Prefix::BYTES).await?;
        Ok(Prefix { is_compressed: bytes.get_u8() != 0, len: bytes.get_u32() as usize })
    }

    /// The next `len` bytes. They are copied only if they came in several frames.
    pub async fn take(&mut self, len: usize) -> Result<Bytes, ReadError> {
        self.take_within(len, |_| Ok(())).await
    }

    /// As `take`, but before each part is added, `allow` is given the new total and may refuse it.
    pub async fn take_within<E: From<ReadError>>(
        &mut self,
        len: usize,
        mut allow: impl FnMut(usize) -> Result<(), E>,
    ) -> Result<Bytes, E> {
        let mut gathered = Vec::new();
        while gathered.len() < len {
            if !self.has_more().await? {
                return Err(ReadError::Truncated.into());
            }
            let part = self.chunk.split_to(self.chunk.len().min(len - gathered.len()));
            allow(gathered.len() + part.len())?;
            if part.len() == len {
                return Ok(part);
            }
            gather(&mut gathered, &part, len);
        }
        Ok(gathered.into())
    }

    /// Moves what has arrived out of `h2`, where each tiny frame would take hundreds of bytes. The
    /// peer gets no new window for it until it is read.
    pub fn read_ahead(&mut self, cx: &mut Context<'_>) {
        while let Poll::Ready(Some(Ok(chunk))) = self.body.poll_data(cx) {
            self.ahead.extend_from_slice(&chunk);
        }
    }

    /// How many bytes have arrived beyond the current chunk, in `h2` or read ahead.
    pub fn received(&mut self) -> usize {
        self.body.flow_control().used_capacity()
    }

    /// The bytes that this reader holds.
    pub fn unread(&self) -> usize {
        self.chunk.len() + self.ahead.len()
    }

    /// The trailers, once every message has been read. None if the stream ended without any.
    pub async fn trailers(&mut self) -> Result<Option<HeaderMap>, ReadError> {
        self.body.trailers().await.map_err(ReadError::Broken)
    }
}

/// Appends a `part` of a message whose sender has announced `len` bytes. The buffer grows in a few
/// large steps, but never beyond eight times what has arrived, so a false `len` reserves little.
pub fn gather(message: &mut Vec<u8>, part: &[u8], len: usize) {
    let needed = message.len() + part.len();
    if needed > message.capacity() && needed <= len {
        message.reserve_exact(len.min(8 * needed) - message.len());
    }
    message.extend_from_slice(part);
}

/// Sends `data` as fast as the peer's window allows, so that none piles up unseen inside `h2`.
/// With `is_last`, the stream ends after it.
pub fn poll_send(
    stream: &mut SendStream<Bytes>,
    cx: &mut Context<'_>,
    data: &mut Bytes,
    is_last: bool,
) -> Poll<Result<(), Closed>> {
    while !data.is_empty() {
        stream.reserve_capacity(data.len().min(MOST_RESERVED));
        let room = match stream.capacity() {
            0 => ready!(stream.poll_capacity(cx)).and_then(Result::ok).ok_or(Closed)?,
            room => room,
        };
        let part = data.split_to(room.min(data.len()));
        stream.send_data(part, is_last && data.is_empty()).map_err(|_| Closed)?;
    }
    Poll::Ready(Ok(()))
}

/// [`poll_send`] until all of `data` has gone.
pub async fn send(
    stream: &mut SendStream<Bytes>,
    mut data: Bytes,
    is_last: bool,
) -> Result<(), Closed> {
    poll_fn(|cx| poll_send(stream, cx, &mut data, is_last)).await
}
