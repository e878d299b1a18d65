//! A vocabulary of either kind, and what can be asked of it without a text.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::sync::Arc;

use lengthmax_core::{BUILT_IN_SPECIALS, Error, LengthMax, Result, Vocabulary};
use serde_json::json;
use sha2::{Digest, Sha256};

use crate::Config;
use crate::chat::Templates;
use crate::huggingface::Pipeline;

/// What [`Tokenizer::rule`] and the vocabulary file give as the rule of a model's own tokenizer.
pub(crate) const HUGGINGFACE: &str = "huggingface";

/// A Length-MAX vocabulary or a model's own tokenizer, with its chat templates. It is immutable, so
/// that the library and the listener can share one between their threads.
pub struct Tokenizer {
    id: String,
    pub(crate) model: Model,
    /// None for a Length-MAX vocabulary by itself.
    config: Option<Config>,
    pub(crate) templates: Templates,
}

#[derive(Clone)]
pub(crate) enum Model {
    LengthMax(Arc<LengthMax>),
    HuggingFace(Arc<Pipeline>),
}

impl Tokenizer {
    pub fn from_vocabulary(vocabulary: Vocabulary) -> Result<Self> {
        Self::new(Model::LengthMax(Arc::new(LengthMax::new(vocabulary)?)), None)
    }

    /// `pipeline` is the content of a `tokenizer.json`.
    pub fn from_huggingface(pipeline: &str, config: Config) -> Result<Self> {
        Self::new(Model::HuggingFace(Arc::new(Pipeline::new(pipeline)?)), Some(config))
    }

    /// Another vocabulary with the same tokens.
    pub fn with_config(&self, config: Config) -> Result<Self> {
        Self::new(self.model.clone(), Some(config))
    }

    pub(crate) fn new(model: Model, config: Option<Config>) -> Result<Self> {
        let id = match (&model, &config) {
            (Model::LengthMax(ours), None) => ours.vocabulary.id().to_owned(),
            (Model::LengthMax(ours), _) => hash("lengthmax", ours.vocabulary.id(), &config),
            (Model::HuggingFace(theirs), _) => {
                let base = hash(HUGGINGFACE, theirs.json().get(), &config);
                match &theirs.phrases {
                    Some(phrases) => {
                        hash("phrases", &json!([base, phrases.texts]).to_string(), &None)
                    }
                    None => base,
                }
            }
        };
        let mut tokenizer = Self { id, model, config, templates: Templates::default() };
        if tokenizer.config.is_some() {
            tokenizer.templates = Templates::new(&tokenizer)?;
        }
        Ok(tokenizer)
    }

    /// A hash of all that decides the output.
    pub fn id(&self) -> &str {
        &self.id
    }

    pub fn config(&self) -> Option<&Config> {
        self.config.as_ref()
    }

    /// None for a model's own tokenizer.
    pub fn length_max(&self) -> Option<&LengthMax> {
        match &self.model {
            Model::LengthMax(ours) => Some(ours),
            Model::HuggingFace(_) => None,
        }
    }

    /// The Length-MAX vocabulary, or an error that names the `feature` that needs one.
    pub fn length_max_for(&self, feature: &str) -> Result<&LengthMax> {
        self.length_max().ok_or_else(|| {
            Error::InvalidSetting(format!(
                "{feature} needs a Length-MAX vocabulary, and this is a model's own tokenizer"
            ))
        })
    }

    pub fn rule(&self) -> &'static str {
        self.length_max().map_or(HUGGINGFACE, |ours| ours.vocabulary.rule().name())
    }

    /// One more than the highest id.
    pub fn vocab_size(&self) -> usize {
        match &self.model {
            Model::LengthMax(ours) => ours.vocabulary.len(),
            Model::HuggingFace(theirs) => theirs.spellings.vocab_size(),
        }
    }

    /// The bytes that a token adds to a text; empty if the vocabulary lacks the id.
    pub fn token(&self, id: u32) -> &[u8] {
        match &self.model {
            Model::LengthMax(ours) => ours.vocabulary.token(id).unwrap_or_default(),
            Model::HuggingFace(theirs) => theirs.spellings.of(id),
        }
    }

    /// A token as its vocabulary lists it, such as `Ġthe`.
    pub fn token_name(&self, id: u32) -> Cow<'_, str> {
        match &self.model {
            // A byte that is part of a character is named as SentencePiece names it.
            Model::LengthMax(_) => str::from_utf8(self.token(id))
                .map_or_else(|_| format!("<0x{id:02X}>").into(), Cow::Borrowed),
            Model::HuggingFace(theirs) => theirs.name_of(id).unwrap_or_default().into(),
        }
    }

    pub fn is_special(&self, id: u32) -> bool {
        match &self.model {
            Model::LengthMax(ours) => ours.vocabulary.is_special(id),
            Model::HuggingFace(theirs) => theirs.added.get(id).is_some_and(|token| token.special),
        }
    }

    /// The special tokens, in the order of their ids.
    pub fn specials(&self) -> Vec<(u32, &str)> {
        let mut tokens = self.added_tokens();
        tokens.retain(|&(id, _)| self.is_special(id));
        tokens
    }

    /// The tokens that are found in a text by their spelling, special or not.
    pub(crate) fn added_tokens(&self) -> Vec<(u32, &str)> {
        match &self.model {
            Model::LengthMax(ours) => {
                let named = |(id, name)| Some((id, str::from_utf8(name).ok()?));
                ours.vocabulary.specials().filter_map(named).collect()
            }
            Model::HuggingFace(theirs) => {
                theirs.added.all().map(|(id, token)| (id, token.content.as_str())).collect()
            }
        }
    }

    /// `bos_token`, `eos_token` and so on, as transformers names them.
    pub fn named_tokens(&self) -> BTreeMap<&str, &str> {
        let mut named = BTreeMap::new();
        if self.length_max().is_some() {
            let [eot, pad] = BUILT_IN_SPECIALS;
            let bos = self.special_id("<bos>").map_or(eot, |_| "<bos>");
            named.extend([("bos_token", bos), ("eos_token", eot), ("pad_token", pad)]);
        }
        let configured = self.config.iter().flat_map(|config| &config.named_tokens);
        named.extend(configured.map(|(name, token)| (name.as_str(), token.as_str())));
        named
    }

    /// Why the output may differ from that of transformers.
    pub fn caveats(&self) -> Vec<String> {
        let mut caveats = self.config.as_ref().map_or(Vec::new(), |config| config.caveats.clone());
        if let Model::HuggingFace(theirs) = &self.model {
            caveats.extend(theirs.spellings.caveat().map(String::from));
        }
        caveats.extend(self.templates.faults());
        caveats
    }

    pub(crate) fn special_id(&self, name: &str) -> Option<u32> {
        self.specials().into_iter().find(|&(_, other)| other == name).map(|(id, _)| id)
    }
}

/// Makes a vocabulary's id. Stored ids depend on this recipe: never change it.
fn hash(kind: &str, model: &str, config: &Option<Config>) -> String {
    // Caveats are left out: they decide nothing, and may be reworded.
    let Config { chat_templates, named_tokens, max_model_len, caveats: _ } =
        config.clone().unwrap_or_default();
    let config = serde_json::to_string(&(chat_templates, named_tokens, max_model_len));
    let config = config.expect("strings always serialize");
    let hash = Sha256::new().chain_update(format!("{kind} {config}\n")).chain_update(model);
    hash.finalize()[..16].iter().map(|byte| format!("{byte:02x}")).collect()
}
