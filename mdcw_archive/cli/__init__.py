"""The command line: it parses and prints, and mdcw_archive.archive does the work."""
