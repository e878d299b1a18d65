//! `GET /tokenizer_info` and `GET /v1/models`.

use std::time::SystemTime;

use bytes::Bytes;
use serde_json::json;

use super::reply::write_bounded;
use crate::api::{Handler, Outcome, Work};

#[derive(Default)]
pub struct TokenizerInfo;

impl Handler for TokenizerInfo {
    fn answer(&mut self, _: Bytes, work: &mut Work, reply: &mut Vec<u8>) -> Outcome {
        let (served, settings) = (work.vocabulary("")?, &work.gate.settings);
        let tokenizer = &served.tokenizer;
        let template = tokenizer.config().and_then(|config| config.chat_templates.get("default"));
        let mut info = json!({
            "tokenizer_class": "TokenizersBackend",
            "vocab_size": tokenizer.vocab_size(),
            "model_max_length": served.max_model_len(settings),
            "chat_template": template,
        });
        // Callers send these tokens to `/tokenize` to learn their ids. If that would encode them as
        // plain text, they are reported as null, so that no caller ends up with wrong ids.
        let are_parsed = served.adapters_parse_specials(settings);
        for (name, token) in &tokenizer.specials().named {
            info[name] = json!(are_parsed.then_some(token));
        }
        Ok(write_bounded(reply, work, |out| out.write_json(&info))?)
    }
}

#[derive(Default)]
pub struct Models;

impl Handler for Models {
    fn answer(&mut self, _: Bytes, work: &mut Work, reply: &mut Vec<u8>) -> Outcome {
        let created = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs();
        let settings = &work.gate.settings;
        let models = work.gate.vocabularies.names().into_iter().map(|(name, id, served)| {
            // Only a vocabulary that is in memory can say how long its model's context is.
            let max_model_len = served.map(|served| served.max_model_len(settings));
            json!({
                "id": name,
                "object": "model",
                "created": created,
                "owned_by": "lengthmax",
                "root": id,
                "parent": null,
                "max_model_len": max_model_len.or(settings.max_model_len),
                "permission": [],
            })
        });
        let list = json!({"object": "list", "data": models.collect::<Vec<_>>()});
        Ok(write_bounded(reply, work, |out| out.write_json(&list))?)
    }
}
