//! A vocabulary, with what the handlers would otherwise work out for every request.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use lengthmax_tokenizer::{Allowed, Framing, SpecialOptions, Tokenizer};

use super::costs::Costs;
use super::requests::EncodeOptions;
use crate::status::{Count, Result, Status, abridged};
use crate::{Code, Settings, lock};

const FRAMINGS_KEPT: usize = 64;
/// A model's own tokenizer can take over a hundred times a text's size in memory.
const MAX_MODEL_TEXT_BYTES: usize = 16 << 20;

/// A vocabulary as the listener serves it: with its costs, and a cache of its framings.
pub struct Served {
    pub tokenizer: Arc<Tokenizer>,
    pub(super) costs: Costs,
    specials: HashMap<String, u32>,
    /// The framing of the default options, which needs no lock.
    plain: Arc<Framing>,
    framings: Mutex<HashMap<SpecialOptions, Arc<Framing>>>,
}

impl Served {
    pub fn new(tokenizer: Arc<Tokenizer>) -> Self {
        Self {
            costs: Costs::new(&tokenizer),
            specials: tokenizer
                .specials()
                .into_iter()
                .map(|(id, name)| (name.into(), id))
                .collect(),
            plain: Arc::default(),
            framings: Mutex::default(),
            tokenizer,
        }
    }

    pub fn id(&self) -> &str {
        self.tokenizer.id()
    }

    /// The context length to report: `--max-model-len` if it is given, or else the model's own.
    pub(super) fn max_model_len(&self, settings: &Settings) -> usize {
        let own = self.tokenizer.config().and_then(|config| config.max_model_len);
        settings.max_model_len.or(own).unwrap_or(Settings::NO_MAX_MODEL_LEN)
    }

    pub(super) fn has_special(&self, name: &str) -> bool {
        self.specials.contains_key(name)
    }

    /// Refuses a text that is too long to be encoded in one piece.
    pub(super) fn check_text(&self, bytes: usize) -> Result<()> {
        if bytes <= MAX_MODEL_TEXT_BYTES || self.tokenizer.length_max().is_some() {
            return Ok(());
        }
        let (bytes, limit) = (Count(bytes), Count(MAX_MODEL_TEXT_BYTES));
        let message =
            format!("a text has {bytes} bytes, and a model's own tokenizer takes {limit}");
        Err(Status::new(Code::OutOfRange, message))
    }

    /// The special tokens that `options` allow in a text, and the ids that they put around it.
    pub(super) fn framing_for(&self, options: &EncodeOptions) -> Result<Arc<Framing>> {
        let allowed = match &options.allowed_special[..] {
            _ if options.allow_all_special => Allowed::All,
            [] => Allowed::None,
            names => {
                let ids = names.iter().map(|name| self.special(name));
                let mut ids = ids.collect::<Result<Vec<_>>>()?;
                ids.sort_unstable();
                ids.dedup();
                Allowed::Only(ids)
            }
        };
        let EncodeOptions { add_bos, add_eot, add_special_tokens, .. } = *options;
        self.framing(SpecialOptions { allowed, add_bos, add_eot, add_special_tokens })
    }

    /// Whether the adapters read a special token in a text as that token, as vLLM and TEI do. For a
    /// Length-MAX vocabulary without a chat template they have always kept such text plain, and
    /// still do without `--parse-special-tokens`.
    pub(super) fn adapters_parse_specials(&self, settings: &Settings) -> bool {
        settings.parse_special_tokens || self.tokenizer.config().is_some()
    }

    /// What an adapter asks of the encoder.
    pub(super) fn adapter_options(&self, settings: &Settings) -> EncodeOptions {
        let allow_all_special = self.adapters_parse_specials(settings);
        EncodeOptions { allow_all_special, ..EncodeOptions::default() }
    }

    /// Cached, because compiling the finder of special tokens takes longer than a small request.
    fn framing(&self, options: SpecialOptions) -> Result<Arc<Framing>> {
        if options == SpecialOptions::default() {
            return Ok(self.plain.clone());
        }
        if let Some(framing) = lock(&self.framings).get(&options) {
            return Ok(framing.clone());
        }
        let framing = Arc::new(self.tokenizer.framing(&options)?);
        let mut framings = lock(&self.framings);
        if framings.len() == FRAMINGS_KEPT {
            framings.clear();
        }
        framings.insert(options, framing.clone());
        Ok(framing)
    }

    fn special(&self, name: &str) -> Result<u32> {
        self.specials.get(name).copied().ok_or_else(|| {
            let name = abridged(name, 300);
            let escaped =
                |c: char| if c.is_control() { c.escape_debug().to_string() } else { c.into() };
            let name: String = name.chars().map(escaped).collect();
            Status::invalid(format!("'{name}' is not a special token of this vocabulary"))
        })
    }
}
