//! Encode replies that hold more than ids: offsets, pieces, cuts, windows and the stable prefix.

use lengthmax_core::{Alignment, CompiledSpecials, Run, Segment, Side, Unit};
use lengthmax_tokenizer::{Tokenized, Tokenizer};
use prost::UnknownEnumValue;

use super::Work;
use crate::proto::lengthmax::{
    self as pb, EncodeOptions, OffsetUnit, Truncation, Windowing, encode_response, span,
    stable_prefix,
};
use crate::proto::wire::{ID_BYTES, Put};
use crate::status::{Result, Status};

// The most bytes that a token's offsets and piece (without its text) take on the wire, to refuse an
// outsize reply before it is built.
const OFFSETS_BYTES: usize = 8;
const PIECE_BYTES: usize = 3;
/// What a window counts for against `--max-reply-bytes`, besides its tokens. That is far more than
/// its fields take, since the caller makes objects of each window.
const WINDOW_BYTES: usize = 1024;

/// Describes the texts of one request, within the limit on its reply.
pub struct Details<'a> {
    options: &'a EncodeOptions,
    specials: &'a CompiledSpecials,
    tokenizer: &'a Tokenizer,
    unit: Unit,
    side: Side,
    reply_bytes: usize,
}

/// The ids of one input, without the special tokens that are added, and where they lie in it.
struct Encoded {
    ids: Vec<u32>,
    alignment: Alignment,
}

impl<'a> Details<'a> {
    /// None if the options ask only for ids or their number.
    pub fn wanted(
        options: &'a EncodeOptions,
        specials: &'a CompiledSpecials,
        tokenizer: &'a Tokenizer,
    ) -> Result<Option<Self>> {
        if !options.wants_details() {
            return Ok(None);
        }
        let unknown = |number, what| {
            Status::invalid(format!("{number} is not {what} that this server knows"))
        };
        let unit = match OffsetUnit::try_from(options.offsets) {
            Ok(OffsetUnit::Unspecified | OffsetUnit::Bytes) => Unit::Bytes,
            Ok(OffsetUnit::Chars) => Unit::Characters,
            Err(UnknownEnumValue(other)) => return Err(unknown(other, "a unit of offsets")),
        };
        let side = match pb::Side::try_from(options.truncation.unwrap_or_default().side) {
            Ok(pb::Side::Unspecified | pb::Side::Right) => Side::Right,
            Ok(pb::Side::Left) => Side::Left,
            Err(UnknownEnumValue(other)) => return Err(unknown(other, "a side")),
        };
        if options.truncation.is_some() && options.windows.is_some() {
            return Err(Status::invalid("ask for truncation or for windows, not for both"));
        }
        if options.reports_prefix() {
            tokenizer.prefix_encoder()?;
        }
        if options.reports_prefix() && (options.cuts() || options.add_eot) {
            return Err(Status::invalid(
                "a stable prefix is that of a whole text that may go on: it cannot be combined \
                 with truncation, windows or add_eot",
            ));
        }
        Ok(Some(Self { options, specials, tokenizer, unit, side, reply_bytes: 0 }))
    }

    /// Appends the fields of an `EncodeResponse` for `input`, and returns how many ids it has.
    pub fn describe(&mut self, out: &mut Vec<u8>, input: &[Segment], work: &Work) -> Result<usize> {
        let Tokenized { text, ids, extents } = self.tokenizer.tokenize(input, self.specials, 1)?;
        let (before, after) = (self.specials.before.len(), self.specials.after.len());
        let whole = Run { tokens: 0..ids.len(), before, after };
        let encoded = Encoded { ids, alignment: Alignment::new(&text, extents)? };
        match (self.options.truncation, self.options.windows) {
            (Some(truncation), _) => self.put_truncated(out, &encoded, &whole, truncation, work)?,
            (_, Some(windowing)) => self.put_windows(out, &encoded, &whole, windowing, work)?,
            _ => self.put_tokens(out, &encoded, &whole, work)?,
        }
        if let ([Segment::Text(text)], true) = (input, self.options.reports_prefix()) {
            out.put_message(encode_response::STABLE_PREFIX, |out| {
                self.put_prefix(out, text, work)
            })?;
        }
        Ok(whole.id_count())
    }

    fn put_truncated(
        &mut self,
        out: &mut Vec<u8>,
        encoded: &Encoded,
        whole: &Run,
        Truncation { max_tokens, .. }: Truncation,
        work: &Work,
    ) -> Result<()> {
        let (kept, cut) = encoded.alignment.truncate(whole, max_tokens.into(), self.side)?;
        self.put_part(out, encoded, &kept, work)?;
        let Some(cut) = cut else { return Ok(()) };
        out.put_message(encode_response::CUT, |out| self.put_part(out, encoded, &cut, work))
    }

    fn put_windows(
        &mut self,
        out: &mut Vec<u8>,
        encoded: &Encoded,
        whole: &Run,
        Windowing { max_tokens, overlap }: Windowing,
        work: &Work,
    ) -> Result<()> {
        let windows = encoded.alignment.windows(whole, max_tokens.into(), overlap.into())?;
        let step = self.options.window_step(self.specials.added());
        let at_least = whole.id_count().saturating_sub(max_tokens as usize) / step;
        let each = WINDOW_BYTES + max_tokens as usize * self.bytes_per_token();
        work.check_reply(self.reply_bytes.saturating_add(at_least.saturating_mul(each)))?;
        for window in windows {
            self.spend(WINDOW_BYTES, work)?;
            out.put_message(encode_response::WINDOWS, |out| {
                self.put_part(out, encoded, &window, work)
            })?;
        }
        Ok(())
    }

    fn put_part(
        &mut self,
        out: &mut Vec<u8>,
        encoded: &Encoded,
        run: &Run,
        work: &Work,
    ) -> Result<()> {
        self.put_tokens(out, encoded, run, work)?;
        let covered = encoded.alignment.span(&run.tokens, self.unit);
        out.put_message(encode_response::SPAN, |out| {
            out.put_nonzero(span::START, covered.start);
            out.put_nonzero(span::END, covered.end);
        });
        Ok(())
    }

    fn put_tokens(
        &mut self,
        out: &mut Vec<u8>,
        encoded: &Encoded,
        run: &Run,
        work: &Work,
    ) -> Result<()> {
        let (Encoded { ids, alignment }, tokens) = (encoded, self.tokenizer.token_bytes());
        let own = ids[run.tokens.clone()].iter().filter(|_| self.options.pieces);
        let spelled: usize = own.map(|&id| tokens.get(id).len()).sum();
        self.spend(run.id_count() * self.bytes_per_token() + spelled, work)?;
        let CompiledSpecials { before, after, .. } = self.specials;
        let ids = [&before[..run.before], &ids[run.tokens.clone()], &after[..run.after]].concat();
        put_ids_or_count(out, &ids, self.options);
        if self.options.wants_offsets() {
            let (mut starts, mut ends) =
                (Vec::with_capacity(ids.len()), Vec::with_capacity(ids.len()));
            alignment.each_offset(run, self.unit, |offset| {
                starts.push(offset.start as u32);
                ends.push(offset.end as u32);
            });
            out.put_packed(encode_response::STARTS, &starts);
            out.put_packed(encode_response::ENDS, &ends);
        }
        if self.options.pieces {
            ids.iter().for_each(|&id| out.put_bytes(encode_response::PIECES, tokens.get(id)));
        }
        Ok(())
    }

    fn put_prefix(&mut self, out: &mut Vec<u8>, text: &[u8], work: &Work) -> Result<()> {
        let (encoder, start) = (self.tokenizer.prefix_encoder()?, out.len());
        let found = encoder.stable_prefix(text, self.specials, 1);
        let rest = &text[found.stable_bytes..];
        out.put_nonzero(stable_prefix::COUNT, found.stable_ids + self.specials.before.len());
        out.put_nonempty(stable_prefix::REST, rest);
        if self.options.completions {
            let completions = self.tokenizer.completions(rest, &self.specials.allowed);
            out.put_packed(stable_prefix::COMPLETIONS, &completions);
            out.put_packed(stable_prefix::PARTIAL_MATCHES, &encoder.partial_matches(rest));
        }
        self.spend(out.len() - start, work)
    }

    fn bytes_per_token(&self) -> usize {
        let (offsets, pieces) = (self.options.wants_offsets(), self.options.pieces);
        ID_BYTES + OFFSETS_BYTES * usize::from(offsets) + PIECE_BYTES * usize::from(pieces)
    }

    /// Adds `size` to the estimate of the reply, and fails if that passes the limit.
    fn spend(&mut self, size: usize, work: &Work) -> Result<()> {
        self.reply_bytes += size;
        work.check_reply(self.reply_bytes)
    }
}

pub(super) fn put_ids_or_count(reply: &mut Vec<u8>, ids: &[u32], options: &EncodeOptions) {
    if options.count_only {
        reply.put_number(encode_response::COUNT, ids.len());
    } else {
        reply.put_packed(encode_response::IDS, ids);
    }
}
