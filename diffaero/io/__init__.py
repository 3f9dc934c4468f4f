"""Reading and writing files: atomic writes, .npz arrays, and the one reader each of text, TOML and tables."""
