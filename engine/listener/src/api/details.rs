//! Encode replies that hold more than ids: offsets, pieces, cuts, windows and the stable prefix.

use lengthmax_core::{Alignment, Run, Side, Unit};

use super::encode::{put_ids_or_count, response};
use super::requests::{EncodeOptions, Truncation, Windowing};
use super::served::Specials;
use super::wire::Put;
use super::{Served, Work};
use crate::status::{Result, Status};

/// The fields of `Span`.
mod span {
    pub const START: u32 = 1;
    pub const END: u32 = 2;
}

/// The fields of `StablePrefix`.
mod stable_prefix {
    pub const COUNT: u32 = 1;
    pub const REST: u32 = 2;
    pub const COMPLETIONS: u32 = 3;
    pub const PARTIAL_MATCHES: u32 = 4;
}

// Upper bounds on the wire, to refuse an outsize reply before it is built.
const ID_BYTES: usize = 3;
const OFFSETS_BYTES: usize = 8;
const PIECE_BYTES: usize = 3;
/// Far more than a window's own fields, since the caller makes objects of each one.
const WINDOW_BYTES: usize = 1024;

/// Describes the texts of one request, within the limit on its reply.
pub struct Details<'a> {
    options: &'a EncodeOptions,
    specials: &'a Specials,
    served: &'a Served,
    unit: Unit,
    side: Side,
    reply_bytes: usize,
}

/// One text with its own ids, which exclude the added ones.
struct Encoded<'a> {
    ids: &'a [u32],
    alignment: Alignment,
}

impl<'a> Details<'a> {
    /// None if the options ask only for ids or their number.
    pub fn wanted(
        options: &'a EncodeOptions,
        specials: &'a Specials,
        served: &'a Served,
    ) -> Result<Option<Self>> {
        if !options.wants_details() {
            return Ok(None);
        }
        let unknown = |number, what| {
            Status::invalid(format!("{number} is not {what} that this server knows"))
        };
        let unit = match options.offsets {
            0 | 1 => Unit::Bytes,
            2 => Unit::Characters,
            other => return Err(unknown(other, "a unit of offsets")),
        };
        let side = match options.truncation.unwrap_or_default().side {
            0 | 1 => Side::Right,
            2 => Side::Left,
            other => return Err(unknown(other, "a side")),
        };
        if options.truncation.is_some() && options.windows.is_some() {
            return Err(Status::invalid("ask for truncation or for windows, not for both"));
        }
        if options.reports_prefix() && (options.cuts() || options.add_eot) {
            return Err(Status::invalid(
                "a stable prefix is that of a whole text that may go on: it cannot be combined \
                 with truncation, windows or add_eot",
            ));
        }
        Ok(Some(Self { options, specials, served, unit, side, reply_bytes: 0 }))
    }

    /// `ids` without those that the options add at either end.
    pub fn own<'i>(&self, ids: &'i [u32]) -> &'i [u32] {
        &ids[usize::from(self.options.add_bos)..ids.len() - usize::from(self.options.add_eot)]
    }

    /// Appends the fields of an `EncodeResponse` for `text`, whose encoding is `ids`.
    pub fn describe(
        &mut self,
        out: &mut Vec<u8>,
        text: &[u8],
        ids: &[u32],
        work: &Work,
    ) -> Result<()> {
        let (ids, lengths) = (self.own(ids), self.served.vocabulary().lengths());
        let alignment = Alignment::new(text, ids.iter().map(|&id| lengths[id as usize]))?;
        let EncodeOptions { add_bos, add_eot, truncation, windows, .. } = *self.options;
        let whole = Run { tokens: 0..ids.len(), before: add_bos.into(), after: add_eot.into() };
        let encoded = Encoded { ids, alignment };
        match (truncation, windows) {
            (Some(truncation), _) => self.put_truncated(out, &encoded, &whole, truncation, work)?,
            (_, Some(windowing)) => self.put_windows(out, &encoded, &whole, windowing, work)?,
            _ => self.put_tokens(out, &encoded, &whole, work)?,
        }
        if self.options.reports_prefix() {
            out.put_message(response::STABLE_PREFIX, |out| self.put_prefix(out, text, work))?;
        }
        Ok(())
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
        out.put_message(response::CUT, |out| self.put_part(out, encoded, &cut, work))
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
        let at_least =
            whole.id_count().saturating_sub(max_tokens as usize) / self.options.window_step();
        let each = WINDOW_BYTES + max_tokens as usize * self.bytes_per_token();
        work.check_reply(self.reply_bytes.saturating_add(at_least.saturating_mul(each)))?;
        for window in windows {
            self.spend(WINDOW_BYTES, work)?;
            out.put_message(response::WINDOWS, |out| self.put_part(out, encoded, &window, work))?;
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
        out.put_message(response::SPAN, |out| {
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
        let Encoded { ids, alignment } = encoded;
        let spelled =
            if self.options.pieces { alignment.span(&run.tokens, Unit::Bytes).len() } else { 0 };
        self.spend(run.id_count() * self.bytes_per_token() + spelled, work)?;
        let (before, after) = (self.specials.before.as_slice(), self.specials.after.as_slice());
        let ids = [&before[..run.before], &ids[run.tokens.clone()], &after[..run.after]].concat();
        put_ids_or_count(out, &ids, self.options);
        if self.options.offsets != 0 {
            let offsets = alignment.offsets(run, self.unit);
            let (starts, ends): (Vec<_>, Vec<_>) =
                offsets.map(|at| (at.start as u32, at.end as u32)).unzip();
            out.put_packed(response::STARTS, &starts);
            out.put_packed(response::ENDS, &ends);
        }
        if self.options.pieces {
            ids.iter().for_each(|&id| out.put_bytes(response::PIECES, self.served.token(id)));
        }
        Ok(())
    }

    fn put_prefix(&mut self, out: &mut Vec<u8>, text: &[u8], work: &Work) -> Result<()> {
        let (tokenizer, start) = (&self.served.tokenizer, out.len());
        let found = tokenizer.encoder.stable_prefix(text, &*self.served.framing(self.specials)?, 1);
        let rest = &text[found.stable_bytes..];
        out.put_nonzero(stable_prefix::COUNT, found.stable_ids + usize::from(self.options.add_bos));
        out.put_nonempty(stable_prefix::REST, rest);
        if self.options.completions {
            let completions = tokenizer.completions(rest, &self.specials.allowed);
            out.put_packed(stable_prefix::COMPLETIONS, &completions);
            let matches: Vec<_> = tokenizer.encoder.matches(rest).map(|found| found.id).collect();
            out.put_packed(stable_prefix::PARTIAL_MATCHES, &matches);
        }
        self.spend(out.len() - start, work)
    }

    fn bytes_per_token(&self) -> usize {
        let (offsets, pieces) = (self.options.offsets != 0, self.options.pieces);
        ID_BYTES + OFFSETS_BYTES * usize::from(offsets) + PIECE_BYTES * usize::from(pieces)
    }

    fn spend(&mut self, size: usize, work: &Work) -> Result<()> {
        self.reply_bytes += size;
        work.check_reply(self.reply_bytes)
    }
}
