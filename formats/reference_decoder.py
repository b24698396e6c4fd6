"""Runs the reference decoder from any folder: `python formats/reference_decoder.py IN.mdcw OUT.npy`."""

import runpy

# Python prefers the package beside this script to the script itself.
runpy.run_module("reference_decoder", run_name="__main__")
