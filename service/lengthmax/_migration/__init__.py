"""Opens what lengthmax 0.1.0 stored. No other code knows what that was.

Two builds had that version. They are told apart here by their commits: 0302ff6, and then b72b77b.
"""
