"""The coder of JPEG's DCT coefficients, and the way from them to pixels."""
