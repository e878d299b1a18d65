//! The vocabulary file: JSON with one token a line, checked against the id that it states.

use std::borrow::Cow;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::background::{give_way, giving_way};
use crate::{BUILT_IN_SPECIALS, Error, Result, Rule, Vocabulary};

/// What the field `format` holds in every vocabulary file.
pub const FORMAT: &str = "lengthmax-vocabulary";
/// Versions 1 and 2 hold a Length-MAX vocabulary alone, and are read here. Later ones hold more,
/// and are read by the crate `lengthmax-tokenizer`.
const LATEST_VERSION: u64 = 4;

/// A file is written in the oldest version that has its rule, so that old releases can read it if
/// they support that rule.
fn version_of(rule: Rule) -> u64 {
    match rule {
        Rule::Longest | Rule::Fewest => 1,
        Rule::Words => 2,
    }
}

/// The fields that every version has.
#[derive(Deserialize)]
struct Header {
    format: Option<String>,
    version: Option<serde_json::Value>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct File<'a> {
    format: Cow<'a, str>,
    version: u64,
    id: String,
    rule: Cow<'a, str>,
    special_tokens: Vec<String>,
    tokens: Vec<Token<'a>>,
}

/// A string in the list of tokens. The list is long, so reading or writing each one lets a
/// background thread give way.
struct Token<'a>(Cow<'a, str>);

impl Serialize for Token<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        give_way();
        self.0.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Token<'_> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> std::result::Result<Self, D::Error> {
        give_way();
        Cow::deserialize(deserializer).map(Self)
    }
}

impl Vocabulary {
    /// Its file, in the oldest version of the format that has its rule.
    pub fn to_json(&self) -> Vec<u8> {
        let spelled = |(_, token)| String::from_utf8_lossy(token);
        let file = File {
            format: FORMAT.into(),
            version: version_of(self.rule()),
            id: self.id().into(),
            rule: self.rule().name().into(),
            special_tokens: self.specials().map(spelled).map(Cow::into_owned).collect(),
            tokens: giving_way(self.learned()).map(spelled).map(Token).collect(),
        };
        let mut json = serde_json::to_vec_pretty(&file).expect("strings always serialize");
        json.push(b'\n');
        json
    }

    /// Reads a file of version 1 or 2, and checks it against the id that it states.
    pub fn from_json(json: &[u8]) -> Result<Self> {
        let file = serde_json::from_slice::<File>(json);
        let is_known = |file: &File| (1..=LATEST_VERSION).contains(&file.version);
        if !file.as_ref().is_ok_and(|file| file.format == FORMAT && is_known(file)) {
            check_header(json)?;
        }
        let file = file.map_err(damaged)?;
        let rule = file.rule.parse()?;
        if file.version != version_of(rule) {
            return Err(damaged("its format version does not go with its rule"));
        }
        let learned = file.tokens.iter().map(|token| token.0.as_bytes());
        let vocabulary = Self::from_lists(learned, &file.special_tokens, rule)?;
        check_id(vocabulary.id(), &file.id)?;
        Ok(vocabulary)
    }

    /// From a file's two lists, of which `special_tokens` includes the built-in ones.
    pub fn from_lists(
        learned: impl IntoIterator<Item: AsRef<[u8]>>,
        special_tokens: &[String],
        rule: Rule,
    ) -> Result<Self> {
        let (built_in, user_specials) =
            special_tokens.split_at_checked(BUILT_IN_SPECIALS.len()).unwrap_or_default();
        if built_in != BUILT_IN_SPECIALS {
            return Err(damaged(format!("special_tokens must begin with {BUILT_IN_SPECIALS:?}")));
        }
        Self::new(learned, user_specials, rule)
    }
}

/// Fails unless the id `computed` from a file's content is the one `stated` in it.
pub fn check_id(computed: &str, stated: &str) -> Result<()> {
    if computed != stated {
        return Err(damaged("its content does not match its checksum (the id)"));
    }
    Ok(())
}

/// The format version of a vocabulary file. Fails if `json` is no such file, or is too new.
pub fn check_header(json: &[u8]) -> Result<u64> {
    let header: Header = serde_json::from_slice(json).map_err(|error| {
        if error.is_eof() {
            damaged(format!("it is cut short, after {} bytes", json.len()))
        } else if json.windows(FORMAT.len()).any(|window| window == FORMAT.as_bytes()) {
            damaged(error)
        } else {
            Error::ForeignFile
        }
    })?;
    if header.format.as_deref() != Some(FORMAT) {
        return Err(Error::ForeignFile);
    }
    match header.version.and_then(|version| version.as_u64()) {
        Some(known @ 1..=LATEST_VERSION) => Ok(known),
        Some(found @ 1..) => Err(Error::NewerFormat { found, supported: LATEST_VERSION }),
        _ => Err(damaged("it has no valid format version")),
    }
}

/// The error for a file that is ours, but cannot be read.
pub fn damaged(cause: impl ToString) -> Error {
    Error::DamagedFile(cause.to_string())
}
