//! Lets in callers whose `:authority` is not a valid one.
//!
//! For a target such as `ipv4:10.0.0.1:50051,10.0.0.2:50051`, gRPC's C core sends that whole list
//! as the authority. gRPC's own server takes it, but `h2` resets the call, and has no setting for
//! that. The listener never reads the authority, so it is overwritten before `h2` sees it. Its
//! length stays the same, and with it the sizes in both sides' header tables.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use lengthmax_transport::Io;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

const PREFACE_BYTES: usize = 24;
const FRAME_HEADER_BYTES: usize = 9;
const HEADERS: u8 = 1;
const CONTINUATION: u8 = 9;
/// The name as the C core writes it: spelled out after its length, and not Huffman-coded.
const NAME: &[u8] = b"\x0a:authority";

/// A connection that overwrites the value of each `:authority` with `x`s as it is read.
pub struct AnyAuthority<T> {
    inner: T,
    frames: Frames,
}

impl<T> AnyAuthority<T> {
    pub fn new(inner: T) -> Self {
        Self { inner, frames: Frames::new() }
    }
}

/// Follows the frames of a connection, however reads divide them.
struct Frames {
    header: Vec<u8>,
    payload_left: usize,
    holds_headers: bool,
    field: Field,
}

/// How far an `:authority` field has been read.
#[derive(Clone, Copy)]
enum Field {
    Name { matched: usize },
    Length,
    LongLength { sum: usize, shift: u32 },
    Value { left: usize },
}

impl Frames {
    fn new() -> Self {
        let (header, field) = (Vec::with_capacity(FRAME_HEADER_BYTES), Field::ABSENT);
        Self { header, payload_left: PREFACE_BYTES, holds_headers: false, field }
    }

    fn mask(&mut self, mut data: &mut [u8]) {
        while !data.is_empty() {
            let is_header = self.payload_left == 0;
            let wanted =
                if is_header { FRAME_HEADER_BYTES - self.header.len() } else { self.payload_left };
            let part;
            (part, data) = data.split_at_mut(wanted.min(data.len()));
            if is_header {
                self.header.extend_from_slice(part);
                if let [a, b, c, kind, _, _, _, _, _] = self.header[..] {
                    self.begin_frame(u32::from_be_bytes([0, a, b, c]) as usize, kind);
                }
                continue;
            }
            self.payload_left -= part.len();
            if self.holds_headers {
                self.field = part.iter_mut().fold(self.field, Field::after);
            }
        }
    }

    fn begin_frame(&mut self, len: usize, kind: u8) {
        self.header.clear();
        (self.payload_left, self.holds_headers) = (len, matches!(kind, HEADERS | CONTINUATION));
        if kind != CONTINUATION {
            self.field = Field::ABSENT;
        }
    }
}

impl Field {
    const ABSENT: Self = Self::Name { matched: 0 };

    /// The state after `byte`, which is overwritten if it is part of the authority's value.
    fn after(self, byte: &mut u8) -> Self {
        let value = |left| if left == 0 { Self::ABSENT } else { Self::Value { left } };
        match (self, usize::from(*byte)) {
            (Self::Name { matched }, _) if *byte != NAME[matched] => {
                Self::Name { matched: (*byte == NAME[0]).into() }
            }
            (Self::Name { matched }, _) if matched + 1 == NAME.len() => Self::Length,
            (Self::Name { matched }, _) => Self::Name { matched: matched + 1 },
            // HPACK's integers: seven bits, and if those are full, seven more in each next byte.
            (Self::Length, len @ ..0x7F) => value(len),
            (Self::Length, 0x7F) => Self::LongLength { sum: 0x7F, shift: 0 },
            (Self::LongLength { sum, shift }, last @ ..0x80) => value(sum + (last << shift)),
            (Self::LongLength { sum, shift: shift @ ..14 }, bits) => {
                Self::LongLength { sum: sum + ((bits & 0x7F) << shift), shift: shift + 7 }
            }
            // Huffman-coded, or longer than headers may be.
            (Self::Length | Self::LongLength { .. }, _) => Self::ABSENT,
            (Self::Value { left }, _) => {
                *byte = b'x';
                value(left - 1)
            }
        }
    }
}

impl<T: Io> AsyncRead for AnyAuthority<T> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let start = buffer.filled().len();
        ready!(Pin::new(&mut self.inner).poll_read(cx, buffer))?;
        self.frames.mask(&mut buffer.filled_mut()[start..]);
        Poll::Ready(Ok(()))
    }
}

impl<T: Io> AsyncWrite for AnyAuthority<T> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        data: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.inner).poll_write(cx, data)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.inner).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.inner).poll_shutdown(cx)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn frame(kind: u8, payload: &[u8]) -> Vec<u8> {
        [&(payload.len() as u32).to_be_bytes()[1..], &[kind, 0, 0, 0, 0, 1], payload].concat()
    }

    #[test]
    fn only_the_authority_is_masked_however_the_bytes_arrive() {
        let connection = |short: &[u8], long: &[u8]| {
            let field = |length: &[u8], value| [b"\x83\x40", NAME, length, value, b"\x86"].concat();
            let long = field(&[0x7F, 0x81, 0x01], long);
            let frames = [
                frame(HEADERS, &field(&[7], short)),
                frame(0, &field(&[7], b"a:1,b:2")), // A caller's text.
                frame(0, b""),
                frame(HEADERS, &long[..100]),
                frame(CONTINUATION, &long[100..]),
            ];
            [&[0; PREFACE_BYTES][..], &frames.concat()].concat()
        };
        let expected = connection(b"xxxxxxx", &[b'x'; 256]);
        for read_size in (1..40).chain([1000]) {
            let (mut sent, mut frames) = (connection(b"a:1,b:2", &[b','; 256]), Frames::new());
            sent.chunks_mut(read_size).for_each(|read| frames.mask(read));
            assert_eq!(sent, expected, "reads of {read_size}");
        }
    }
}
