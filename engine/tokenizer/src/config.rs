//! What a model's folder says of its tokenizer, besides how it splits text.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    /// By name: `default`, and for some models `tool_use` and others.
    pub chat_templates: BTreeMap<String, String>,
    /// The variables that a template sees: `bos_token`, `eos_token` and so on.
    pub named_tokens: BTreeMap<String, String>,
    pub max_model_len: Option<usize>,
    /// Why the ids may differ from those of transformers.
    pub caveats: Vec<String>,
}
