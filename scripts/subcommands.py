"""Turns the modules of a package into subcommands. The signature of each one's `main` gives its arguments."""

import argparse
import ast
import importlib
import inspect
import os
import sys
from pathlib import Path


def run(package: str, folder: Path) -> None:
    """Run the module that the command line names, and print the lines that it yields."""
    # Every codec is timed on one thread, and this must be said before NumPy loads.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    paths = sorted(folder.glob("[a-z]*.py"))
    texts = {path.stem: ast.get_docstring(ast.parse(path.read_text())) or "" for path in paths}
    name = sys.argv[1] if sys.argv[1:] else ""
    if name not in texts:
        rows = (f"  {each:<12}{text.splitlines()[0]}" for each, text in texts.items())
        print(f"usage: python -m {package} NAME [--help] ...", "", *rows, sep="\n")
        sys.exit(0 if name in ("-h", "--help") else 2)
    main = importlib.import_module(f"{package}.{name}").main
    parser = argparse.ArgumentParser(
        f"python -m {package} {name}", description=texts[name], formatter_class=argparse.RawTextHelpFormatter
    )
    parameters = inspect.signature(main).parameters.values()
    for parameter in parameters:
        _add_argument(parser, parameter)
    values = vars(parser.parse_args(sys.argv[2:]))
    positional = [values.pop(each.name) for each in parameters if each.kind is each.POSITIONAL_OR_KEYWORD]
    rest = [
        value for each in parameters if each.kind is each.VAR_POSITIONAL for value in values.pop(each.name)
    ]
    for line in main(*positional, *rest, **values):
        print(line, flush=True)


def _add_argument(parser: argparse.ArgumentParser, parameter: inspect.Parameter) -> None:
    name, kind, flag = parameter.name, parameter.annotation, "--" + parameter.name.replace("_", "-")
    if kind is bool:
        parser.add_argument(flag, action="store_true")
    elif parameter.kind is parameter.KEYWORD_ONLY:
        parser.add_argument(flag, type=kind, default=parameter.default)
    else:
        count = "*" if parameter.kind is parameter.VAR_POSITIONAL else None
        parser.add_argument(name, type=kind, nargs=count, metavar=name.upper())
