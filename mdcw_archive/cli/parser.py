"""The table of commands, and the parser that is built from it.

A command is the module of its name in this package. Its docstring is its help: a sentence or two, a blank
line, and an example on each further line. It has ``add_flags(parser)``, and ``run(options)``, which returns
whether all went well.
"""

import re
from argparse import Action, ArgumentParser, Namespace, RawDescriptionHelpFormatter, _SubParsersAction
from collections.abc import Sequence
from functools import cache
from importlib import import_module
from typing import Any, NoReturn

from mdcw_archive.errors import UsageError
from mdcw_archive.version import __version__

COMMANDS = {
    "pack": "pack files and folders into containers",
    "unpack": "restore files, whole or at a lower rate or size",
    "verify": "check that an archive is sound and complete",
    "truncate": "make containers smaller by cutting them",
    "recode": "make an older archive smaller, without loss",
    "list": "list or search the files that an archive holds",
    "export": "make JPEG or PNG pictures to look at and to send",
    "serve": "show an archive in the browser",
    "remove": "remove files from an archive",
    "protect": "write recovery files, from which damage can be mended",
    "repair": "mend an archive from its recovery files or a copy",
    "info": "show what a container holds, or an archive's totals",
}
SHELLS = ("bash", "zsh", "tcsh")


class _Parser(ArgumentParser):
    def __init__(self, **arguments: Any) -> None:
        super().__init__(formatter_class=RawDescriptionHelpFormatter, allow_abbrev=False, **arguments)
        # argparse would take the value of --nodata -3.4e38 for a flag.
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf$)")

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message} (see {self.prog} --help)")


class _PrintCompletion(Action):
    def __call__(
        self, parser: ArgumentParser, options: Namespace, shell: Any, flag: str | None = None
    ) -> None:
        import shtab  # which is slow to load

        whole = _parser(*COMMANDS)
        (commands,) = (action for action in whole._actions if isinstance(action, _SubParsersAction))
        for action in (action for command in commands.choices.values() for action in command._actions):
            if hasattr(action, "is_path"):
                vars(action)["complete"] = shtab.FILE
        print(shtab.complete(whole, shell))
        parser.exit()


def _load(name: str, parser: ArgumentParser) -> None:
    module = import_module(f"mdcw_archive.cli.{name}")
    parser.description, _, examples = (module.__doc__ or "").partition("\n\n")
    parser.epilog = "examples:" + "".join(f"\n  mdcw-archive {line}" for line in examples.splitlines())
    parser.set_defaults(run=module.run)
    module.add_flags(parser)
    add = parser.add_argument
    add("--json", action="store_true", help="print an object for each file, then a summary")
    add("-q", "--quiet", action="store_true", help="print only failures and warnings")
    add("--debug", action="store_true", help="print the traceback of each error")


@cache
def _parser(*wanted: str) -> ArgumentParser:
    """Build the parser. Only the ``wanted`` commands are loaded, so none pays for the others' imports."""
    parser = _Parser(
        prog="mdcw-archive",
        description="Archive folders of images in files that can be cut at any byte.",
        epilog="examples:\n  mdcw-archive pack scans\n  mdcw-archive verify scans-mdcw --source scans\n"
        "  mdcw-archive unpack scans-mdcw --bpp 0.25\n\n"
        "exit status: 0 all well, 1 a file failed, 2 wrong usage, 130 interrupted",
    )
    parser.add_argument("--version", action="version", version=f"mdcw-archive {__version__}")
    parser.add_argument(
        "--print-completion",
        action=_PrintCompletion,
        choices=SHELLS,
        metavar="SHELL",
        help=f"print a completion script: {', '.join(SHELLS)}",
    )
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary)
        if name in wanted:
            _load(name, command)
    return parser


def parse(arguments: Sequence[str]) -> Namespace:
    """Return the options of a command line. Their ``run`` is the command's."""
    return _parser(*[word for word in arguments if word in COMMANDS][:1]).parse_args(arguments)
