//! Versions 3 and 4 of the vocabulary file. Version 3 holds a model's own tokenizer, or ours with a
//! chat template. Version 4 adds phrases to a model's own.

use std::borrow::Cow;
use std::sync::Arc;

use lengthmax_core::background::giving_way;
use lengthmax_core::format::{FORMAT, check_header, check_id, damaged, without_byte_order_mark};
use lengthmax_core::{Error, LengthMax, Result, Vocabulary};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use crate::tokenizer::{HUGGINGFACE, Model};
use crate::{Config, Tokenizer};

fn version_of(phrases: &[String]) -> u64 {
    if phrases.is_empty() { 3 } else { 4 }
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct File<'a> {
    format: Cow<'a, str>,
    version: u64,
    id: Cow<'a, str>,
    rule: Cow<'a, str>,
    config: Cow<'a, Config>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    special_tokens: Vec<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    tokens: Vec<Cow<'a, str>>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    phrases: Vec<String>,
    /// A `tokenizer.json`, on one line. It is kept as text so that no score in it is rounded anew.
    #[serde(borrow, default, skip_serializing_if = "Option::is_none")]
    tokenizer: Option<&'a RawValue>,
}

impl Tokenizer {
    /// The vocabulary's file, in the oldest version of the format that can hold it, so that old
    /// releases read all they can.
    pub fn to_json(&self) -> Vec<u8> {
        let config = match (&self.model, self.config()) {
            (Model::LengthMax(ours), None) => return ours.vocabulary.to_json(),
            (_, config) => config.cloned().unwrap_or_default(),
        };
        let mut file = File {
            format: FORMAT.into(),
            version: version_of(self.phrases()),
            id: self.id().into(),
            rule: self.rule().into(),
            config: Cow::Owned(config),
            special_tokens: Vec::new(),
            tokens: Vec::new(),
            phrases: self.phrases().into(),
            tokenizer: None,
        };
        match &self.model {
            Model::LengthMax(ours) => {
                let learned = giving_way(ours.vocabulary.learned());
                file.special_tokens.extend(self.specials().iter().map(|&(_, name)| name.into()));
                file.tokens.extend(learned.map(|(_, token)| String::from_utf8_lossy(token)));
            }
            Model::HuggingFace(theirs) => file.tokenizer = Some(theirs.json()),
        }
        let mut json = serde_json::to_vec_pretty(&file).expect("strings always serialize");
        json.push(b'\n');
        json
    }

    /// Reads a file of any version.
    pub fn from_json(json: &[u8]) -> Result<Self> {
        let json = without_byte_order_mark(json);
        // The core's reader is tried first, so that a file older than version 3 is parsed only
        // once. A newer one fails there at its first lines.
        match Vocabulary::from_json(json) {
            Ok(vocabulary) => Self::from_vocabulary(vocabulary),
            Err(Error::DamagedFile(_)) if check_header(json)? >= version_of(&[]) => {
                Self::from_file(serde_json::from_slice(json).map_err(damaged)?)
            }
            Err(error) => Err(error),
        }
    }

    fn from_file(file: File) -> Result<Self> {
        if file.version != version_of(&file.phrases) {
            return Err(damaged("its format version does not go with its phrases"));
        }
        let config = file.config.into_owned();
        let has_tokens = !file.special_tokens.is_empty() || !file.tokens.is_empty();
        let mut tokenizer = match (&*file.rule, file.tokenizer) {
            (HUGGINGFACE, Some(pipeline)) if !has_tokens => {
                Self::from_huggingface(pipeline.get(), config)?
            }
            (HUGGINGFACE, _) | (_, Some(_)) => Err(damaged("its tokens do not go with its rule"))?,
            (rule, None) => {
                let learned = file.tokens.iter().map(|token| token.as_bytes());
                let ours = Vocabulary::from_lists(learned, &file.special_tokens, rule.parse()?)?;
                Self::new(Model::LengthMax(Arc::new(LengthMax::new(ours)?)), Some(config))?
            }
        };
        if !file.phrases.is_empty() {
            tokenizer = tokenizer.with_phrases(&file.phrases)?;
        }
        check_id(tokenizer.id(), &file.id)?;
        Ok(tokenizer)
    }
}
