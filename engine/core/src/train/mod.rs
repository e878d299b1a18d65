//! Building a vocabulary from text.
