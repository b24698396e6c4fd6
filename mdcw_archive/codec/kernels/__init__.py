"""The inner loops, in Cython. They run without the GIL."""
