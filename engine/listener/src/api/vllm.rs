//! `POST /tokenize` and `POST /detokenize`, as vLLM's server has them.

use std::io::{self, Write};

use bytes::Bytes;
use lengthmax_core::Error;

use super::json::JsonBody;
use super::{Handler, Outcome, Served, Work, costs};
use crate::status::{Result, Status};

/// An id and its comma, at their longest.
const ID_BYTES: usize = 7;

#[derive(Default)]
pub struct Tokenize;

impl Handler for Tokenize {
    fn answer(&mut self, request: Bytes, work: &mut Work, reply: &mut Vec<u8>) -> Outcome {
        work.afford(costs::parsing_json(request.len()))?;
        let mut spare = Vec::new();
        let body = JsonBody::parse(&request, &mut spare)?;
        if body.has("messages") {
            Err(Status::invalid(
                "chat `messages` are not supported, because a vocabulary has no chat template: \
                 apply the template yourself and send the result as `prompt`",
            ))?;
        }
        let prompt = body.text("prompt")?;
        let served = work.vocabulary(&body.name("model")?)?;
        let adds_bos = body.flag("add_special_tokens", true)?;
        let with_strings = body.flag("return_token_strs", false)?;
        work.afford(served.costs.tokens_spelled_out(prompt.len()))?;

        let mut ids = Vec::from_iter(served.bos.filter(|_| adds_bos));
        served.tokenizer.encoder.encode_into(prompt.as_bytes(), &mut ids);
        let strings_bytes = if with_strings { ids.len() * ID_BYTES + prompt.len() } else { 0 };
        work.check_reply(ids.len() * ID_BYTES + strings_bytes)?;
        let max_model_len = work.gate.settings.max_model_len;
        write_bounded(reply, work, |out| {
            write!(out, r#"{{"count":{},"max_model_len":{max_model_len},"tokens":"#, ids.len())?;
            serde_json::to_writer(&mut *out, &ids)?;
            out.write_all(br#","token_strs":"#)?;
            if with_strings {
                write_strings(out, &ids, &served)?;
            } else {
                out.write_all(b"null")?;
            }
            out.write_all(b"}")
        })?;
        work.count_encoded(prompt.len(), ids.len(), Some(prompt.chars().count()));
        Ok(())
    }
}

fn write_strings(out: &mut Bounded, ids: &[u32], served: &Served) -> io::Result<()> {
    out.write_all(b"[")?;
    for (index, &id) in ids.iter().enumerate() {
        out.write_all(if index == 0 { b"" } else { b"," })?;
        match str::from_utf8(served.token(id)) {
            Ok(text) => serde_json::to_writer(&mut *out, text)?,
            // A byte that is part of a character is spelled as SentencePiece spells it.
            Err(_) => write!(out, r#""<0x{id:02X}>""#)?,
        }
    }
    out.write_all(b"]")
}

#[derive(Default)]
pub struct Detokenize;

impl Handler for Detokenize {
    fn answer(&mut self, request: Bytes, work: &mut Work, reply: &mut Vec<u8>) -> Outcome {
        work.afford(costs::parsing_json(request.len()))?;
        let mut spare = Vec::new();
        let body = JsonBody::parse(&request, &mut spare)?;
        let tokens = body.integers("tokens")?;
        let served = work.vocabulary(&body.name("model")?)?;
        let size = served.vocabulary().len();
        let ids = tokens.enumerate().map(|(index, token)| {
            let token = token?;
            let id = token.parse::<i64>().ok().filter(|id| (0..size as i64).contains(id));
            let unknown = || Error::UnknownId { id: token.into(), index, size };
            Ok(id.ok_or_else(unknown)? as u32)
        });
        let ids = ids.collect::<Result<Vec<_>>>()?;
        let count = ids.len();
        work.afford(2 * served.costs.ids(count))?; // Escaping takes as long again.

        let bytes = work.spell(served.vocabulary(), ids, false)?;
        let text = work.as_text(&bytes)?;
        write_bounded(reply, work, |out| {
            out.write_all(br#"{"prompt":"#)?;
            serde_json::to_writer(&mut *out, &text)?;
            out.write_all(b"}")
        })?;
        work.count_decoded(bytes.len(), count);
        Ok(())
    }
}

/// JSON's escapes can make a text six times as long, so the limit is checked as the reply grows.
fn write_bounded(
    reply: &mut Vec<u8>,
    work: &Work,
    write: impl FnOnce(&mut Bounded) -> io::Result<()>,
) -> Result<()> {
    let limit = work.gate.settings.max_reply_bytes;
    write(&mut Bounded { reply, limit }).or_else(|_| work.check_reply(limit + 1))
}

struct Bounded<'a> {
    reply: &'a mut Vec<u8>,
    limit: usize,
}

impl Write for Bounded<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.write_all(bytes).map(|()| bytes.len())
    }

    #[inline]
    fn write_all(&mut self, bytes: &[u8]) -> io::Result<()> {
        if self.reply.len() + bytes.len() > self.limit {
            return Err(io::ErrorKind::FileTooLarge.into());
        }
        self.reply.extend_from_slice(bytes);
        Ok(())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
