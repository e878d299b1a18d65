//! Special tokens: their roles, which of them a text may spell, and which go around it.

use std::collections::BTreeMap;

use lengthmax_core::{CompiledSpecials, Error, Result};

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

/// A token that is found in a text by its spelling, before the rest is split.
pub struct AddedToken {
    pub id: u32,
    pub content: String,
    pub special: bool,
}

/// What a kind of vocabulary says of its special tokens.
pub struct SpecialDefaults {
    /// In the order of their ids.
    pub added: Vec<AddedToken>,
    /// Each role, such as `eos_token`, with its token unless a `Config` names another.
    pub named: Vec<(&'static str, &'static str)>,
    /// What `add_special_tokens` puts before and after a text.
    pub usual_ends: (Vec<u32>, Vec<u32>),
    pub for_embedding: SpecialOptions,
}

/// The special tokens of one vocabulary.
pub struct SpecialTokens {
    pub(crate) defaults: SpecialDefaults,
    /// `bos_token`, `eos_token` and so on, as transformers names them.
    pub named: BTreeMap<String, String>,
    /// By id, up to the last added token.
    is_special: Vec<bool>,
    bos: Option<u32>,
    eot: Option<u32>,
    pad: Option<u32>,
}

impl SpecialTokens {
    pub(crate) fn new(
        defaults: SpecialDefaults,
        mut named: BTreeMap<String, String>,
        id_of: impl Fn(&str) -> Option<u32>,
    ) -> Self {
        let mut is_special = Vec::new();
        for token in &defaults.added {
            is_special.resize(token.id as usize, false);
            is_special.push(token.special);
        }
        for &(role, token) in &defaults.named {
            named.entry(role.into()).or_insert(token.into());
        }
        let first_of = |roles: &[&str]| roles.iter().find_map(|&role| id_of(named.get(role)?));
        let (before, after) = &defaults.usual_ends;
        let eot = first_of(&["eos_token", "sep_token"]).or(after.last().copied());
        let bos = first_of(&["bos_token", "cls_token"]).or(before.first().copied()).or(eot);
        let pad = first_of(&["pad_token"]).or(eot);
        Self { defaults, named, is_special, bos, eot, pad }
    }

    /// Whether `id` is that of a special token.
    #[inline]
    pub fn contains(&self, id: u32) -> bool {
        self.is_special.get(id as usize) == Some(&true)
    }

    /// The id and the spelling of each, in the order of their ids.
    pub fn iter(&self) -> impl Iterator<Item = (u32, &str)> {
        self.defaults.added.iter().filter(|it| it.special).map(|it| (it.id, &*it.content))
    }

    /// The token that opens a text, or else [`Self::eot_id`], as in GPT-2.
    pub fn bos_id(&self) -> Result<u32> {
        self.bos.ok_or_else(|| unnamed("bos_token"))
    }

    /// The token that closes a text. Fails if a model's tokenizer names none.
    pub fn eot_id(&self) -> Result<u32> {
        self.eot.ok_or_else(|| unnamed("eos_token"))
    }

    /// The token that pads a batch, or else [`Self::eot_id`].
    pub fn pad_id(&self) -> Result<u32> {
        self.pad.ok_or_else(|| unnamed("pad_token"))
    }

    /// What to add around the input of an embedding model, which needs its end marked too.
    pub fn for_embedding(&self) -> &SpecialOptions {
        &self.defaults.for_embedding
    }

    /// The ids that `options` stand for, with no finder yet.
    pub(crate) fn resolve(&self, options: &SpecialOptions) -> Result<CompiledSpecials> {
        let mut allowed = match &options.allowed {
            Allowed::None => Vec::new(),
            Allowed::Only(ids) => ids.clone(),
            Allowed::All => self.iter().map(|(id, _)| id).collect(),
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
            self.defaults.usual_ends.clone()
        };
        Ok(CompiledSpecials::new(allowed, before, after))
    }
}

fn unnamed(role: &str) -> Error {
    Error::InvalidSetting(format!(
        "this vocabulary names no {role} that is one of its tokens; a model's folder has it in \
         tokenizer_config.json"
    ))
}
