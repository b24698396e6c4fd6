"""Arrays to bitstreams and back. Nothing here opens a file or prints."""
