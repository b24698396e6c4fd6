"""Coding the containers of an older archive anew."""
