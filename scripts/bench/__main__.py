"""The benchmarks. Each module without an underscore is a subcommand: python -m scripts.bench NAME"""

from pathlib import Path

from scripts.subcommands import run

run("scripts.bench", Path(__file__).parent)
