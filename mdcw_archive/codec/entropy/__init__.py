"""Entropy coding: between wavelet coefficients or exact samples, and bytes."""
