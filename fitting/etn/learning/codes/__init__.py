"""The inputs of each DFT code, made from the user's template. See docs/dft-jobs.md."""
