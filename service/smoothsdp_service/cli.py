"""The `smoothsdp` command. It takes over Ctrl-C before it imports anything that is slow."""

import os
import signal


def main() -> None:
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:  # A shell may ignore it.
        signal.signal(signal.SIGINT, _quit)
    from smoothsdp_service.commands.program import cli

    cli(prog_name="smoothsdp")


def _quit(*_: object) -> None:
    """KeyboardInterrupt will not do: an import or the compiler may print it, or swallow it."""
    if os.isatty(2):
        os.write(2, b"\n")
    os._exit(128 + signal.SIGINT)


def __getattr__(name: str) -> object:
    if name != "cli":
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    from smoothsdp_service.commands.program import cli

    return cli
