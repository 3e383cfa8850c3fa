"""What a potential predicts for crystals at 0 K. Any ASE calculator will do.

See docs/properties.md. Nothing here judges a result: `etn.analysis.check` does that.
"""
