//! What is stored of a vocabulary: its config, its id, and versions 3 and 4 of its file. Version 3
//! holds a model's own tokenizer, or ours with a config. Version 4 adds phrases to a model's own.

use std::borrow::Cow;
use std::collections::BTreeMap;

use lengthmax_core::Result;
use lengthmax_core::format::{FORMAT, damaged};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use sha2::{Digest, Sha256};

/// What the file gives as the rule of a model's own tokenizer.
pub const HUGGINGFACE: &str = "huggingface";
/// The oldest version that has a config. `lengthmax-core` reads those before it.
pub const VERSION_WITH_CONFIG: u64 = 3;
const VERSION_WITH_PHRASES: u64 = 4;

/// What a model's folder says of its tokenizer, besides how it splits text.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    /// By name: `default`, and for some models `tool_use` and others.
    pub chat_templates: BTreeMap<String, String>,
    /// The variables that a template sees: `bos_token`, `eos_token` and so on.
    pub named_tokens: BTreeMap<String, String>,
    /// The model's context length, in tokens.
    pub max_model_len: Option<usize>,
    /// Why the ids may differ from those of transformers.
    pub caveats: Vec<String>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct File<'a> {
    format: Cow<'a, str>,
    version: u64,
    pub id: Cow<'a, str>,
    pub rule: Cow<'a, str>,
    pub config: Config,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub special_tokens: Vec<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub tokens: Vec<Cow<'a, str>>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub phrases: Vec<String>,
    /// A `tokenizer.json`, on one line. It is kept as text so that no score in it is rounded anew.
    #[serde(borrow, default, skip_serializing_if = "Option::is_none")]
    pub tokenizer: Option<&'a RawValue>,
}

impl<'a> File<'a> {
    /// A file that has yet to be given its tokens or its tokenizer.
    pub fn new(id: &'a str, rule: &'a str, config: Option<&Config>, phrases: &[String]) -> Self {
        Self {
            format: FORMAT.into(),
            version: version_of(phrases),
            id: id.into(),
            rule: rule.into(),
            config: config.cloned().unwrap_or_default(),
            special_tokens: Vec::new(),
            tokens: Vec::new(),
            phrases: phrases.into(),
            tokenizer: None,
        }
    }

    /// Fails unless the file has a tokenizer or else tokens, whichever its rule calls for.
    pub fn from_json(json: &'a [u8]) -> Result<Self> {
        let file: Self = serde_json::from_slice(json).map_err(damaged)?;
        if file.version != version_of(&file.phrases) {
            return Err(damaged("its format version does not go with its phrases"));
        }
        let has_tokens = !file.special_tokens.is_empty() || !file.tokens.is_empty();
        match (file.rule == HUGGINGFACE, file.tokenizer) {
            (true, Some(_)) if !has_tokens => Ok(file),
            (false, None) => Ok(file),
            _ => Err(damaged("its tokens do not go with its rule")),
        }
    }

    pub fn to_json(&self) -> Vec<u8> {
        let mut json = serde_json::to_vec_pretty(self).expect("strings always serialize");
        json.push(b'\n');
        json
    }
}

fn version_of(phrases: &[String]) -> u64 {
    if phrases.is_empty() { VERSION_WITH_CONFIG } else { VERSION_WITH_PHRASES }
}

/// The id of the vocabulary that `content` describes. Stored ids depend on this recipe: never
/// change it.
pub fn vocabulary_id(label: &str, content: &str, config: Option<&Config>) -> String {
    // Caveats are left out: they decide nothing, and may be reworded.
    let Config { chat_templates, named_tokens, max_model_len, caveats: _ } =
        config.cloned().unwrap_or_default();
    let config = serde_json::to_string(&(chat_templates, named_tokens, max_model_len));
    let config = config.expect("strings always serialize");
    let hash = Sha256::new().chain_update(format!("{label} {config}\n")).chain_update(content);
    hash.finalize()[..16].iter().map(|byte| format!("{byte:02x}")).collect()
}
