"""Reading a user's TOML file into typed tables, with messages that give the line or the key, and the remedy."""

from diffaero.io.toml.syntax import read_toml
from diffaero.io.toml.tables import Table, alternatives, check_keys, convert, within, without_format

__all__ = ["Table", "alternatives", "check_keys", "convert", "read_toml", "within", "without_format"]
