//! Compressed requests, which are held to the limits as they inflate.

use std::io::{self, Read};

use bytes::Bytes;
use flate2::bufread::{DeflateDecoder, MultiGzDecoder, ZlibDecoder};
use http::HeaderValue;
use lengthmax_transport::Code;

use super::budget::SMALL_MESSAGE;
use super::{Call, Received};
use crate::status::{Result, Status};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Compression {
    Gzip,
    Deflate,
}

impl Compression {
    /// From `grpc-encoding` or `content-encoding`. An unknown one fails with `code`.
    pub fn named(header: Option<&HeaderValue>, code: Code) -> Result<Option<Self>> {
        match &header.map(|name| name.as_bytes().to_ascii_lowercase()).unwrap_or_default()[..] {
            b"" | b"identity" => Ok(None),
            b"gzip" => Ok(Some(Self::Gzip)),
            b"deflate" => Ok(Some(Self::Deflate)),
            other => {
                let name = other.escape_ascii();
                Err(Status::new(code, format!("a request may use gzip or deflate, not '{name}'")))
            }
        }
    }

    /// Guesses from the data: gzip if it starts with gzip's magic number, or else deflate.
    pub fn of(data: &[u8]) -> Self {
        if data.starts_with(&[0x1F, 0x8B]) { Self::Gzip } else { Self::Deflate }
    }

    /// Decompresses `message`, on another thread unless it is small before and after.
    /// `too_large(size, limit)` makes the refusal of a request that inflates to `size` bytes or
    /// more.
    pub async fn inflate(
        self,
        message: Received,
        call: &Call,
        too_large: fn(usize, usize) -> Status,
    ) -> Result<Received> {
        let limit = call.gate.settings.max_message_bytes;
        if message.bytes.len() <= SMALL_MESSAGE
            && let Some(bytes) = self.inflate_up_to(&message.bytes, limit.min(SMALL_MESSAGE))?
        {
            return Ok(Received { bytes, ..message });
        }
        call.on_thread(move || {
            let Received { bytes, mut claim } = message;
            // Measured first, so that nothing is allocated for a request that will be refused.
            let mut measured = self.open(&bytes).take((limit as u64).saturating_mul(2) + 1);
            let size = io::copy(&mut measured, &mut io::sink()).map_err(bad)? as usize;
            if size > limit {
                return Err(too_large(size, limit));
            }
            claim.resize(size)?;
            let mut plain = Vec::with_capacity(size);
            self.open(&bytes).read_to_end(&mut plain).map_err(bad)?;
            Ok(Received { bytes: plain.into(), claim })
        })
        .await
    }

    /// None if `data` inflates to more than `most` bytes.
    pub fn inflate_up_to(self, data: &[u8], most: usize) -> Result<Option<Bytes>> {
        let mut plain = Vec::new();
        self.open(data).take(most as u64 + 1).read_to_end(&mut plain).map_err(bad)?;
        Ok((plain.len() <= most).then(|| plain.into()))
    }

    fn open(self, data: &[u8]) -> Box<dyn Read + '_> {
        // Some HTTP clients send deflate without the zlib header. That header's first byte has 8,
        // the number of the method, in its low four bits.
        let has_header = data.first().is_some_and(|first| first & 0x0F == 8);
        match self {
            Self::Gzip => Box::new(MultiGzDecoder::new(data)),
            Self::Deflate if has_header => Box::new(ZlibDecoder::new(data)),
            Self::Deflate => Box::new(DeflateDecoder::new(data)),
        }
    }
}

fn bad(error: io::Error) -> Status {
    Status::invalid(format!("the request is not compressed as its headers say: {error}"))
}
