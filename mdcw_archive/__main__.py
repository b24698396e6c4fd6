from mdcw_archive.cli.main import run

run()
