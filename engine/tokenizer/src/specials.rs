//! Special tokens: their roles, which of them a text may spell, and which go around it.

use std::collections::BTreeMap;

use lengthmax_core::{CompiledSpecials, Error, Result};

use crate::backend::Backend;
use crate::format::Config;

/// What a caller asks for: the special tokens to recognise in a text, and those to add around it.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct SpecialOptions {
    /// The special tokens that are recognised in a text.
    pub allowed: Allowed,
    /// Start with the token that opens a text.
    pub add_bos: bool,
    /// End with the token that closes a text.
    pub add_eot: bool,
    /// In place of those two, add what the model expects, as transformers does by default.
    pub add_special_tokens: bool,
}

/// The special tokens that are recognised in a text. Any other spelling of one is plain text.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub enum Allowed {
    /// All text is plain, as untrusted text must be.
    #[default]
    None,
    /// Those with these ids.
    Only(Vec<u32>),
    /// Every special token of the vocabulary.
    All,
}

/// The special tokens of one vocabulary.
pub struct SpecialTokens {
    /// By id, for every token.
    pub is_special: Vec<bool>,
    /// The token of each role: `bos_token`, `eos_token` and so on.
    pub named: BTreeMap<String, String>,
    bos: Option<u32>,
    eot: Option<u32>,
    pad: Option<u32>,
}

impl SpecialTokens {
    pub fn new(backend: &dyn Backend, config: Option<&Config>) -> Self {
        let mut is_special = vec![false; backend.token_bytes().count()];
        for token in backend.added_tokens() {
            is_special[token.id as usize] = token.is_special;
        }
        let defaults = backend.named_tokens().into_iter();
        let mut named: BTreeMap<String, String> =
            defaults.map(|(role, token)| (role.into(), token.into())).collect();
        named.extend(config.into_iter().flat_map(|config| config.named_tokens.clone()));

        let first_of =
            |roles: &[&str]| roles.iter().find_map(|&role| backend.token_id(named.get(role)?));
        let (before, after) = backend.usual_ends();
        let eot = first_of(&["eos_token", "sep_token"]).or(after.last().copied());
        let bos = first_of(&["bos_token", "cls_token"]).or(before.first().copied()).or(eot);
        let pad = first_of(&["pad_token"]).or(eot);
        Self { is_special, named, bos, eot, pad }
    }

    pub fn bos_id(&self) -> Result<u32> {
        self.bos.ok_or_else(|| unnamed("bos_token"))
    }

    pub fn eot_id(&self) -> Result<u32> {
        self.eot.ok_or_else(|| unnamed("eos_token"))
    }

    pub fn pad_id(&self) -> Result<u32> {
        self.pad.ok_or_else(|| unnamed("pad_token"))
    }

    pub fn compile(
        &self,
        backend: &dyn Backend,
        options: &SpecialOptions,
    ) -> Result<CompiledSpecials> {
        let mut allowed = match &options.allowed {
            Allowed::None => Vec::new(),
            Allowed::Only(ids) => ids.clone(),
            Allowed::All => {
                let tokens = backend.added_tokens().into_iter();
                tokens.filter(|token| token.is_special).map(|token| token.id).collect()
            }
        };
        allowed.sort_unstable();
        let SpecialOptions { add_bos, add_eot, add_special_tokens, .. } = *options;
        let (before, after) = if !add_special_tokens {
            let before = add_bos.then(|| self.bos_id()).transpose()?;
            let after = add_eot.then(|| self.eot_id()).transpose()?;
            (Vec::from_iter(before), Vec::from_iter(after))
        } else if add_bos || add_eot {
            let fault = "add_special_tokens cannot be combined with add_bos or add_eot";
            return Err(Error::InvalidSetting(fault.into()));
        } else {
            backend.usual_ends()
        };
        backend.compile_finder(CompiledSpecials::new(allowed, before, after))
    }
}

fn unnamed(role: &str) -> Error {
    Error::InvalidSetting(format!(
        "this vocabulary names no {role} that is one of its tokens; a model's folder has it in \
         tokenizer_config.json"
    ))
}
