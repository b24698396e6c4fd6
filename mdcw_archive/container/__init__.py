"""The .mdcw file: its declaration, and building, parsing, checking and cutting it."""
