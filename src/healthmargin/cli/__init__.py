"""The command line: parse, call, print.

Each command imports what it needs when it runs, so that `--help` stays quick.
"""

import sys

import typer

from healthmargin.cli.demography import burden, lifetable
from healthmargin.cli.download import download
from healthmargin.errors import InputError

app = typer.Typer(
    help="Cost-per-DALY thresholds from the effect of public health spending, with uncertainty.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command()(lifetable)
app.command()(burden)
app.command()(download)


@app.callback()
def _options() -> None:
    pass


def main() -> None:
    """Run a command. Bad input ends with one message and exit status 2."""
    try:
        app(prog_name="healthmargin")
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
