//! A vocabulary, with what the handlers would otherwise work out for every request.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use lengthmax_core::{BUILT_IN_SPECIALS, Framing, Tokenizer, Vocabulary};

use super::costs::Costs;
use super::requests::EncodeOptions;
use crate::lock;
use crate::status::{Result, Status, abridged};

const FRAMINGS_KEPT: usize = 64;

pub struct Served {
    pub tokenizer: Arc<Tokenizer>,
    pub(super) costs: Costs,
    pub(super) eot: u32,
    /// Only if the vocabulary has `<bos>` itself.
    pub(super) bos: Option<u32>,
    specials: HashMap<Vec<u8>, u32>,
    framings: Mutex<HashMap<Specials, Arc<Framing>>>,
}

/// The special tokens of a request: those that its text may spell, and those added around it.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub(super) struct Specials {
    /// Sorted.
    pub allowed: Vec<u32>,
    pub before: Option<u32>,
    pub after: Option<u32>,
}

impl Served {
    pub fn new(tokenizer: Arc<Tokenizer>) -> Self {
        let specials = tokenizer.vocabulary.specials().map(|(id, name)| (name.to_vec(), id));
        let specials: HashMap<_, _> = specials.collect();
        Self {
            costs: Costs::new(&tokenizer),
            eot: specials[BUILT_IN_SPECIALS[0].as_bytes()],
            bos: specials.get(&b"<bos>"[..]).copied(),
            specials,
            framings: Mutex::default(),
            tokenizer,
        }
    }

    pub fn vocabulary(&self) -> &Vocabulary {
        &self.tokenizer.vocabulary
    }

    pub fn id(&self) -> &str {
        self.vocabulary().id()
    }

    /// The bytes of a token that the encoder has given.
    pub(super) fn token(&self, id: u32) -> &[u8] {
        self.vocabulary().token(id).unwrap_or_default()
    }

    pub(super) fn specials(&self, options: &EncodeOptions) -> Result<Specials> {
        let mut allowed: Vec<u32> = if options.allow_all_special {
            self.specials.values().copied().collect()
        } else {
            options.allowed_special.iter().map(|name| self.special(name)).collect::<Result<_>>()?
        };
        allowed.sort_unstable();
        allowed.dedup();
        // Without `<bos>`, `<eot>` opens a text too, as in GPT-2.
        let before = options.add_bos.then(|| self.bos.unwrap_or(self.eot));
        Ok(Specials { allowed, before, after: options.add_eot.then_some(self.eot) })
    }

    /// Kept, because compiling the finder of special tokens takes longer than a small request.
    pub(super) fn framing(&self, specials: &Specials) -> Result<Arc<Framing>> {
        if let Some(framing) = lock(&self.framings).get(specials) {
            return Ok(framing.clone());
        }
        let Specials { allowed, before, after } = specials;
        let framing = Arc::new(Framing::new(self.vocabulary(), allowed, *before, *after)?);
        let mut framings = lock(&self.framings);
        if framings.len() == FRAMINGS_KEPT {
            framings.clear();
        }
        framings.insert(specials.clone(), framing.clone());
        Ok(framing)
    }

    fn special(&self, name: &str) -> Result<u32> {
        self.specials.get(name.as_bytes()).copied().ok_or_else(|| {
            let name = abridged(name, 300);
            let escaped =
                |c: char| if c.is_control() { c.escape_debug().to_string() } else { c.into() };
            let name: String = name.chars().map(escaped).collect();
            Status::invalid(format!("'{name}' is not a special token of this vocabulary"))
        })
    }
}
