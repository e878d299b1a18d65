//! Which special tokens a text may spell, and which ids go around it.

use lengthmax_core::{self as core, Error, Result};

use crate::Tokenizer;
use crate::tokenizer::Model;

/// What a caller asks for: the special tokens to recognise in a text, and those to add around it.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct SpecialOptions {
    pub allowed: Allowed,
    pub add_bos: bool,
    pub add_eot: bool,
    /// Whatever the model expects around a text, as transformers adds it by default.
    pub add_special_tokens: bool,
}

/// The special tokens that are recognised in a text. Any other spelling of one is plain text.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub enum Allowed {
    #[default]
    None,
    Only(Vec<u32>),
    All,
}

/// [`SpecialOptions`] worked out for one vocabulary.
#[derive(Default)]
pub struct Framing {
    /// The ids of the special tokens that a text may spell, sorted.
    pub allowed: Vec<u32>,
    pub before: Vec<u32>,
    pub after: Vec<u32>,
    /// The three fields above, compiled for a Length-MAX encoder. Unused by a model's own
    /// tokenizer.
    pub compiled: core::Framing,
}

impl Framing {
    /// Allows and adds nothing.
    pub const PLAIN: Self = Self {
        allowed: Vec::new(),
        before: Vec::new(),
        after: Vec::new(),
        compiled: core::Framing::PLAIN,
    };

    /// How many ids it adds.
    pub fn added(&self) -> usize {
        self.before.len() + self.after.len()
    }
}

impl Tokenizer {
    /// Works `options` out for this vocabulary. Keep the result: making it can take longer than
    /// encoding a short text.
    pub fn framing(&self, options: &SpecialOptions) -> Result<Framing> {
        let mut allowed = match &options.allowed {
            Allowed::None => Vec::new(),
            Allowed::Only(ids) => ids.clone(),
            Allowed::All => self.specials().into_iter().map(|(id, _)| id).collect(),
        };
        allowed.sort_unstable();
        let (before, after) = self.ends(options)?;
        let compiled = match self.length_max() {
            Some(ours) => {
                let (before, after) = (before.first().copied(), after.first().copied());
                core::Framing::new(&ours.vocabulary, &allowed, before, after)?
            }
            None => core::Framing::default(),
        };
        Ok(Framing { allowed, before, after, compiled })
    }

    /// The token that opens a text. A vocabulary without one uses the token that ends a text, as
    /// GPT-2 does.
    pub fn bos_id(&self) -> Result<u32> {
        let own = self.named_id(&["bos_token", "cls_token"]);
        own.or(self.usual_ends().0.first().copied())
            .or(self.eot_id().ok())
            .ok_or_else(|| unnamed("bos_token"))
    }

    pub fn eot_id(&self) -> Result<u32> {
        let own = self.named_id(&["eos_token", "sep_token"]);
        own.or(self.usual_ends().1.last().copied()).ok_or_else(|| unnamed("eos_token"))
    }

    pub fn pad_id(&self) -> Result<u32> {
        let own = self.named_id(&["pad_token"]);
        own.or(self.eot_id().ok()).ok_or_else(|| unnamed("pad_token"))
    }

    fn ends(&self, options: &SpecialOptions) -> Result<(Vec<u32>, Vec<u32>)> {
        let SpecialOptions { add_bos, add_eot, add_special_tokens, .. } = *options;
        if !add_special_tokens {
            let before = add_bos.then(|| self.bos_id()).transpose()?;
            let after = add_eot.then(|| self.eot_id()).transpose()?;
            return Ok((Vec::from_iter(before), Vec::from_iter(after)));
        }
        if add_bos || add_eot {
            let fault = "add_special_tokens cannot be combined with add_bos or add_eot";
            return Err(Error::InvalidSetting(fault.into()));
        }
        Ok(self.usual_ends())
    }

    /// What `add_special_tokens` puts before and after a text.
    fn usual_ends(&self) -> (Vec<u32>, Vec<u32>) {
        match &self.model {
            Model::LengthMax(_) => (Vec::from_iter(self.special_id("<bos>")), Vec::new()),
            Model::HuggingFace(theirs) => theirs.ends.clone(),
        }
    }

    /// The id of the first of the `roles` that names a token.
    fn named_id(&self, roles: &[&str]) -> Option<u32> {
        let named = self.named_tokens();
        roles.iter().filter_map(|role| named.get(role)).find_map(|name| match &self.model {
            Model::LengthMax(_) => self.special_id(name),
            Model::HuggingFace(theirs) => theirs.id_of(name),
        })
    }
}

fn unnamed(name: &str) -> Error {
    Error::InvalidSetting(format!(
        "this vocabulary names no {name} that is one of its tokens; a model's folder has it in \
         tokenizer_config.json"
    ))
}
