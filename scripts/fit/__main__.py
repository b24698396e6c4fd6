"""The tools that fit the coders' priors. Each module is a subcommand: python -m scripts.fit NAME"""

from pathlib import Path

from scripts.subcommands import run

run("scripts.fit", Path(__file__).parent)
