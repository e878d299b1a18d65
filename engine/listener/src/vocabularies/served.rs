//! A vocabulary, with what the handlers would otherwise work out for every request.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use lengthmax_core::CompiledSpecials;
use lengthmax_tokenizer::{Allowed, SpecialOptions, Tokenizer};
use lengthmax_transport::Code;

use super::costs::Costs;
use crate::os::lock;
use crate::proto::lengthmax::EncodeOptions;
use crate::settings::Settings;
use crate::status::{Count, Result, Status, abridged};

const COMPILED_KEPT: usize = 64;

/// A vocabulary as the listener serves it: with its costs, and a cache of its compiled
/// special-token options.
pub struct Served {
    pub tokenizer: Arc<Tokenizer>,
    pub costs: Costs,
    max_text_bytes: usize,
    special_ids: HashMap<String, u32>,
    /// The default options, which need no lock.
    plain: Arc<CompiledSpecials>,
    compiled: Mutex<HashMap<SpecialOptions, Arc<CompiledSpecials>>>,
}

impl Served {
    pub fn new(tokenizer: Arc<Tokenizer>) -> Self {
        let (worst_case, specials) = (tokenizer.worst_case(), tokenizer.specials().iter());
        Self {
            costs: Costs::new(&tokenizer, worst_case),
            max_text_bytes: worst_case.max_text_bytes,
            special_ids: specials.map(|(id, name)| (name.into(), id)).collect(),
            plain: Arc::default(),
            compiled: Mutex::default(),
            tokenizer,
        }
    }

    pub fn id(&self) -> &str {
        self.tokenizer.id()
    }

    /// The context length to report: `--max-model-len` if it is given, or else the model's own.
    pub fn max_model_len(&self, settings: &Settings) -> usize {
        let own = self.tokenizer.config().and_then(|config| config.max_model_len);
        settings.max_model_len.or(own).unwrap_or(Settings::NO_MAX_MODEL_LEN)
    }

    /// Refuses a text that is too long to be encoded in one piece.
    pub fn check_text(&self, bytes: usize) -> Result<()> {
        if bytes <= self.max_text_bytes {
            return Ok(());
        }
        let (bytes, limit) = (Count(bytes), Count(self.max_text_bytes));
        let message =
            format!("a text has {bytes} bytes, and a model's own tokenizer takes {limit}");
        Err(Status::new(Code::OutOfRange, message))
    }

    /// The special tokens that `options` allow in a text, and the ids that they put around it.
    pub fn specials_for(&self, options: &EncodeOptions) -> Result<Arc<CompiledSpecials>> {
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
        self.compile(SpecialOptions { allowed, add_bos, add_eot, add_special_tokens })
    }

    /// Whether the adapters read a special token in a text as that token, as vLLM and TEI do. For a
    /// Length-MAX vocabulary without a chat template they do so only with
    /// `--parse-special-tokens`.
    pub fn adapters_parse_specials(&self, settings: &Settings) -> bool {
        settings.parse_special_tokens || self.tokenizer.config().is_some()
    }

    /// What an adapter asks of the encoder.
    pub fn adapter_options(&self, settings: &Settings) -> EncodeOptions {
        let allow_all_special = self.adapters_parse_specials(settings);
        EncodeOptions { allow_all_special, ..EncodeOptions::default() }
    }

    /// Cached, because compiling the finder of special tokens takes longer than a small request.
    fn compile(&self, options: SpecialOptions) -> Result<Arc<CompiledSpecials>> {
        if options == SpecialOptions::default() {
            return Ok(self.plain.clone());
        }
        if let Some(specials) = lock(&self.compiled).get(&options) {
            return Ok(specials.clone());
        }
        let specials = Arc::new(self.tokenizer.compile_specials(&options)?);
        let mut compiled = lock(&self.compiled);
        if compiled.len() == COMPILED_KEPT {
            compiled.clear();
        }
        compiled.insert(options, specials.clone());
        Ok(specials)
    }

    fn special(&self, name: &str) -> Result<u32> {
        self.special_ids.get(name).copied().ok_or_else(|| {
            let name = abridged(name, 300);
            let escaped =
                |c: char| if c.is_control() { c.escape_debug().to_string() } else { c.into() };
            let name: String = name.chars().map(escaped).collect();
            Status::invalid(format!("'{name}' is not a special token of this vocabulary"))
        })
    }
}
