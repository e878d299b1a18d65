"""Finding a corpus's files: which ones its inputs stand for, and which of those hold documents."""
