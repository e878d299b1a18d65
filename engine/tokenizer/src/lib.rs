//! A vocabulary as its callers see it: Length-MAX's or a model's own, with its chat templates.
//!
//! [`Tokenizer`] is the same for both [`Kind`]s. It passes text to `lengthmax-core`, or to the
//! pipeline of a `tokenizer.json`, which may have phrases on top.
//!
//! ```
//! use lengthmax_core::{Rule, Vocabulary};
//! use lengthmax_tokenizer::{Detokenizer, Kind, Tokenizer};
//!
//! let vocabulary = Vocabulary::new(["one of", " the"], &[], Rule::Longest)?;
//! let tokenizer = Tokenizer::from_vocabulary(vocabulary)?;
//! let mut ids = tokenizer.encode(b"one of the")?;
//! assert_eq!((tokenizer.kind(), &ids[..]), (Kind::LengthMax, &[258, 259][..]));
//! assert_eq!(Detokenizer::new(false).push(&tokenizer, &mut ids)?.to_vec()?, b"one of the");
//! assert_eq!(Tokenizer::from_json(&tokenizer.to_json())?.id(), tokenizer.id());
//! # Ok::<(), lengthmax_core::Error>(())
//! ```
//!
//! # Special tokens and offsets
//!
//! ```
//! use lengthmax_core::Segment;
//! use lengthmax_tokenizer::{Config, Kind, SpecialOptions, Tokenizer};
//!
//! let pipeline = r#"{
//!     "pre_tokenizer": {"type": "Whitespace"},
//!     "model": {"type": "WordLevel", "vocab": {"</s>": 0, "one": 1, "of": 2}, "unk_token": "</s>"}
//! }"#;
//! let named_tokens = [("eos_token".into(), "</s>".into())].into();
//! let config = Config { named_tokens, ..Config::default() };
//! let tokenizer = Tokenizer::from_huggingface(pipeline, config)?;
//! assert_eq!(tokenizer.kind(), Kind::HuggingFace);
//!
//! let options = SpecialOptions { add_eot: true, ..SpecialOptions::default() };
//! let specials = tokenizer.compile_specials(&options)?;
//! let input = [Segment::Text(b"one  of")];
//! assert_eq!(tokenizer.encode_batch([&input[..]], &specials, 1)?.ids, [1, 2, 0]);
//! assert_eq!(tokenizer.tokenize(&input, &specials, 1)?.extents.into_spans(), [0..3, 5..7]);
//! # Ok::<(), lengthmax_core::Error>(())
//! ```
//!
//! # Chats
//!
//! `lengthmax-template` renders a chat, and that text is encoded.
//!
//! ```
//! # use lengthmax_core::{Rule, Vocabulary};
//! # use lengthmax_tokenizer::Tokenizer;
//! use lengthmax_template::{Chat, Limits, parse_json};
//!
//! # let tokenizer = Tokenizer::from_vocabulary(Vocabulary::new(["one of"], &[], Rule::Longest)?)?;
//! let source = "{% for message in messages %}{{ message.content + eos_token }}{% endfor %}";
//! let tokenizer = tokenizer.with_chat_template(source.into(), [].into())?;
//! let messages = parse_json(r#"[{"role": "user", "content": "one of"}]"#)?;
//! let chat = Chat::from_parts(messages, ().into(), ().into(), None, false)?;
//! let rendered = tokenizer.render_chat(&chat, false, Limits::default())?;
//! assert_eq!(rendered.text, "one of<eot>");
//! assert_eq!(tokenizer.encode_chat(&rendered, None)?, [258, 256]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod backend;
mod chat;
mod detokenizer;
mod format;
mod huggingface;
mod length_max;
mod specials;
mod tokenizer;
mod turn_cache;

pub use backend::{Kind, PhraseBase, Tokenized, WorstCase};
pub use chat::Rendered;
pub use detokenizer::{Decoded, Detokenizer};
pub use format::Config;
pub use specials::{Allowed, SpecialOptions, SpecialTokens};
pub use tokenizer::Tokenizer;
pub use turn_cache::TurnCache;
