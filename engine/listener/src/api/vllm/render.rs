//! `POST /v1/chat/completions/render` and `POST /v1/completions/render`: the ids that vLLM would
//! give its model for a request, with the settings that go beside them.

use std::io::{self, Write};

use bytes::Bytes;
use serde_json::value::RawValue;

use super::prompt::{Prompt, known_ids};
use super::reply::{Bounded, write_bounded};
use crate::api::json::{JsonBody, integers, text, with_finite_numbers};
use crate::api::{Handler, Outcome, Work};
use crate::proto::check_batch;
use crate::status::{Result, Status};
use crate::vocabularies::{Served, costs};

/// The fields of a request that are copied, unchecked, into the reply's `sampling_params`.
const SAMPLING: [&str; 15] = [
    "n",
    "temperature",
    "top_p",
    "top_k",
    "min_p",
    "seed",
    "presence_penalty",
    "frequency_penalty",
    "repetition_penalty",
    "stop",
    "stop_token_ids",
    "ignore_eos",
    "min_tokens",
    "logit_bias",
    "skip_special_tokens",
];
/// The fields that are copied, unchecked, to the top level of the reply.
const ECHOED: [&str; 5] = ["model", "stream", "stream_options", "cache_salt", "priority"];

#[derive(Default)]
pub struct RenderChat;

impl Handler for RenderChat {
    fn answer(&mut self, request: Bytes, work: &mut Work, reply: &mut Vec<u8>) -> Outcome {
        work.afford(costs::parsing_json(request.len()))?;
        let mut spare = Vec::new();
        let body = JsonBody::parse(&request, &mut spare)?;
        let served = work.vocabulary(&body.name("model")?)?;
        let mut prompt = Prompt::of_chat(&body, request.len(), &served, work)?;
        truncate(&mut prompt, &body, &served, work)?;
        write_bounded(reply, work, |out| write_rendered(out, "chatcmpl", &prompt, &body))?;
        prompt.count(work);
        Ok(())
    }
}

#[derive(Default)]
pub struct RenderCompletion;

impl Handler for RenderCompletion {
    fn answer(&mut self, request: Bytes, work: &mut Work, reply: &mut Vec<u8>) -> Outcome {
        work.afford(costs::parsing_json(request.len()))?;
        let mut spare = Vec::new();
        let body = JsonBody::parse(&request, &mut spare)?;
        let served = work.vocabulary(&body.name("model")?)?;
        let given = prompts(&body)?;
        check_batch(given.len(), "prompts", &work.gate.settings)?;
        // The reply repeats the request's settings for each prompt.
        let settings = request.len().saturating_sub(given.iter().map(|it| it.len()).sum());
        work.afford(costs::parsing(given.len() * settings))?;
        let mut prompts = Vec::new();
        for json in given {
            let mut prompt = if json.starts_with('[') {
                Prompt::of_ids(known_ids(integers("prompt", json)?, &served)?)
            } else {
                Prompt::of_text(&text("prompt", json)?, &body, &served, work)?
            };
            truncate(&mut prompt, &body, &served, work)?;
            prompts.push(prompt);
        }
        write_bounded(reply, work, |out| {
            for (index, prompt) in prompts.iter().enumerate() {
                out.write_all(if index == 0 { b"[" } else { b"," })?;
                write_rendered(out, "cmpl", prompt, &body)?;
            }
            out.write_all(b"]")
        })?;
        prompts.iter().for_each(|prompt| prompt.count(work));
        Ok(())
    }
}

/// The JSON of each prompt. A request has a text or a list of ids, or a list of either.
fn prompts<'a>(body: &JsonBody<'a>) -> Result<Vec<&'a str>> {
    let wrong =
        || Status::invalid("`prompt` must be a string or a list of ids, or a list of those");
    let json = body.raw("prompt").ok_or_else(wrong)?;
    match json.strip_prefix('[').map(str::trim_ascii_start) {
        Some(items) if items.starts_with(']') => Err(wrong()),
        Some(items) if items.starts_with(['"', '[']) => {
            let items: Vec<&RawValue> = serde_json::from_str(json).map_err(|_| wrong())?;
            Ok(items.into_iter().map(RawValue::get).collect())
        }
        _ => Ok(vec![json]),
    }
}

/// Applies `truncate_prompt_tokens`, for which -1 means all that the model has room for.
fn truncate(prompt: &mut Prompt, body: &JsonBody, served: &Served, work: &Work) -> Result<()> {
    let kept = match body.integer("truncate_prompt_tokens")? {
        None => return Ok(()),
        Some(-1) => {
            let answer = body.integer(max_tokens_field(body))?.unwrap_or(0).max(0);
            served.max_model_len(&work.gate.settings).saturating_sub(answer as usize)
        }
        Some(kept @ 0..) => kept as usize,
        Some(_) => Err(Status::invalid("`truncate_prompt_tokens` must be -1 or more"))?,
    };
    let (ids, (before, after)) = (&mut prompt.ids, prompt.added);
    let excess = ids.len().saturating_sub(kept);
    match &*body.name("truncation_side")? {
        "right" => ids.truncate(kept),
        "left" => drop(ids.drain(..excess)),
        // With no side named, the text loses its start, and the added tokens stay at both ends.
        "" => drop(ids.drain(before..(before + excess).min(ids.len() - after))),
        _ => Err(Status::invalid(r#"`truncation_side` must be "left" or "right""#))?,
    }
    Ok(())
}

fn max_tokens_field(body: &JsonBody) -> &'static str {
    if body.has("max_completion_tokens") { "max_completion_tokens" } else { "max_tokens" }
}

fn write_rendered(
    out: &mut Bounded,
    kind: &str,
    prompt: &Prompt,
    body: &JsonBody,
) -> io::Result<()> {
    write!(out, r#"{{"request_id":"{kind}-{:016x}","token_ids":"#, fastrand::u64(..))?;
    out.write_ids(&prompt.ids)?;
    out.write_all(br#","features":null,"sampling_params":{"max_tokens":"#)?;
    echo(out, body.raw(max_tokens_field(body)).unwrap_or("null"))?;
    // The first round closes `sampling_params`, and the second the whole object.
    for names in [&SAMPLING[..], &ECHOED] {
        for (name, json) in names.iter().filter_map(|name| Some((name, body.raw(name)?))) {
            write!(out, r#","{name}":"#)?;
            echo(out, json)?;
        }
        out.write_all(b"}")?;
    }
    Ok(())
}

/// A chat's fields are kept as they came, even `NaN` and `Infinity`, which a reply cannot hold.
fn echo(out: &mut Bounded, json: &str) -> io::Result<()> {
    out.write_all(&with_finite_numbers(json.as_bytes()))
}
