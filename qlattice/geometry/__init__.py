"""Triangulations, their encodings as strings and bit arrays, and the moves between them."""
