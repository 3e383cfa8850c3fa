"""Files that hold structures without labels. See docs/structures.md."""
