"""Telling a file's format, and a reader for each: from blocks of bytes to batches of documents."""
