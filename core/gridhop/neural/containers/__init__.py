"""File formats, told apart by content. No reader runs code from a file."""
