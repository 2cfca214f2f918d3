"""Finished runs on disk, one file each. docs/cache-format.md has the layout."""
