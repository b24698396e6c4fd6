"""Estimating the quality of each prefix of a stream, and ordering the stream's bytes by it."""
