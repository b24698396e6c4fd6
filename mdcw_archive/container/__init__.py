"""The .mdcw file: its header and kinds of payload, and building, parsing, checking and cutting it."""
