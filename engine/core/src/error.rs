//! The errors of the engine.

/// A result whose error is by default an [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What can go wrong. Every message is fit to show to a user.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// Tokens, phrases or a template of which no tokenizer can be made.
    #[error("invalid vocabulary: {0}")]
    InvalidVocabulary(String),
    /// A vocabulary file that is cut short, malformed or altered.
    #[error("damaged vocabulary file: {0}")]
    DamagedFile(String),
    /// A file of some other kind.
    #[error("not a lengthmax vocabulary file, nor a tokenizer.json")]
    ForeignFile,
    /// A vocabulary file from a later release.
    #[error(
        "the vocabulary file has format version {found}, but this release reads only up to \
         version {supported}: upgrade lengthmax"
    )]
    NewerFormat {
        /// The version of the file.
        found: u64,
        /// The latest that can be read.
        supported: u64,
    },
    /// An id that has no token.
    #[error("id {id} at index {index} is not in the vocabulary (ids are 0 to {})", size - 1)]
    UnknownId {
        /// As text, since a caller's number need not fit any integer type.
        id: String,
        /// Its place among the ids that were given.
        index: usize,
        /// How many ids the vocabulary has.
        size: usize,
    },
    /// A buffer for decoded text is longer or shorter than that text.
    #[error("the ids do not spell that many bytes")]
    WrongLength,
    /// An option or an input that this vocabulary cannot take.
    #[error("{0}")]
    InvalidSetting(String),
}
