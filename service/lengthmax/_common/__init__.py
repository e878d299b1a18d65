"""What the library and the client both need. Nothing here loads the engine or NumPy."""
