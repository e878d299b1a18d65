//! `POST /tokenize` and `POST /detokenize`.

use std::io::Write;

use bytes::Bytes;
use lengthmax_tokenizer::Detokenizer;

use super::prompt::{Prompt, known_ids};
use super::reply::write_bounded;
use crate::api::json::JsonBody;
use crate::api::{Handler, Outcome, Work};
use crate::vocabularies::costs;

#[derive(Default)]
pub struct Tokenize;

impl Handler for Tokenize {
    fn answer(&mut self, request: Bytes, work: &mut Work, reply: &mut Vec<u8>) -> Outcome {
        work.afford(costs::parsing_json(request.len()))?;
        let mut spare = Vec::new();
        let body = JsonBody::parse(&request, &mut spare)?;
        let text = (!body.has("messages")).then(|| body.text("prompt")).transpose()?;
        let served = work.vocabulary(&body.name("model")?)?;
        let with_strings = body.flag("return_token_strs", false)?;
        let prompt = match text {
            Some(text) => Prompt::of_text(&text, &body, &served, work)?,
            None => Prompt::of_chat(&body, request.len(), &served, work)?,
        };

        let (ids, max_model_len) = (&prompt.ids, served.max_model_len(&work.gate.settings));
        write_bounded(reply, work, |out| {
            write!(out, r#"{{"count":{},"max_model_len":{max_model_len},"tokens":"#, ids.len())?;
            out.write_ids(ids)?;
            if !with_strings {
                return out.write_all(br#","token_strs":null}"#);
            }
            out.write_all(br#","token_strs":["#)?;
            for (index, &id) in ids.iter().enumerate() {
                out.write_all(if index == 0 { b"" } else { b"," })?;
                out.write_json(&served.tokenizer.token_name(id))?;
            }
            out.write_all(b"]}")
        })?;
        prompt.count(work);
        Ok(())
    }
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
        let ids = known_ids(tokens, &served)?;
        let count = ids.len();
        work.afford(2 * served.costs.ids(count))?; // Escaping takes as long again.

        let bytes = work.decode(&mut Detokenizer::new(false), &served, ids)?;
        let text = work.as_text(&bytes)?;
        write_bounded(reply, work, |out| {
            out.write_all(br#"{"prompt":"#)?;
            out.write_json(&text)?;
            out.write_all(b"}")
        })?;
        work.count_decoded(bytes.len(), count);
        Ok(())
    }
}
