pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What can go wrong. Every message is fit to show to a user.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("invalid vocabulary: {0}")]
    InvalidVocabulary(String),
    #[error("damaged vocabulary file: {0}")]
    DamagedFile(String),
    #[error("not a lengthmax vocabulary file, nor a tokenizer.json")]
    ForeignFile,
    #[error(
        "the vocabulary file has format version {found}, but this release reads only up to \
         version {supported}: upgrade lengthmax"
    )]
    NewerFormat { found: u64, supported: u64 },
    #[error("id {id} at index {index} is not in the vocabulary (ids are 0 to {})", size - 1)]
    UnknownId { id: String, index: usize, size: usize },
    /// A buffer for decoded text is longer or shorter than that text.
    #[error("the ids do not spell that many bytes")]
    WrongLength,
    #[error("{0}")]
    InvalidSetting(String),
}
