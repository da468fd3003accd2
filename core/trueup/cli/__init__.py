"""The `trueup` command: a thin shell over the Python API.

This module only starts and ends the process. It imports next to nothing, so that Ctrl-C is handled from the first
moment. The commands are listed in `app`.
"""

import _signal  # type: ignore[import-not-found]  # `signal` takes milliseconds to import, in which Ctrl-C would show
import gc
import io
import os
import sys

BAD_INPUT = 2
INTERNAL_ERROR = 70
CLOSED_PIPE = 141


class _InterruptHandler:
    """Turns Ctrl-C, or a request to terminate, into one `KeyboardInterrupt`, so that scratch folders are removed."""

    exit_code = 0

    def __call__(self, number: int, frame: object) -> None:
        if self.exit_code:  # asked again, so do not wait for the clean-up
            os._exit(self.exit_code)
        self.exit_code = 128 + number
        raise KeyboardInterrupt

    def on_unraisable(self, unraisable: "sys.UnraisableHookArgs") -> None:
        """Exit at once if the interrupt landed in a finalizer, where Python would swallow it."""
        if self.exit_code:
            os._exit(self.exit_code)
        sys.__unraisablehook__(unraisable)


def run() -> None:
    """The process's entry point. Exit code 1 is kept for "differences found", so no accident ends with it."""
    interrupt = _InterruptHandler()
    try:
        try:
            for number in (_signal.SIGINT, _signal.SIGTERM):
                if _signal.getsignal(number) != _signal.SIG_IGN:
                    _signal.signal(number, interrupt)
            sys.unraisablehook = interrupt.on_unraisable
            gc.set_threshold(100_000)  # imports and formulas make many objects and little garbage
            # Polars' allocator would keep each thread's pages apart and soon return them, and ask for new ones.
            os.environ["_RJEM_MALLOC_CONF"] = "narenas:1,dirty_decay_ms:2000"
            main()
        finally:
            for number in (_signal.SIGINT, _signal.SIGTERM):
                _signal.signal(number, _signal.SIG_IGN)
            gc.freeze()  # so that ending the process does not walk them all
    except BaseException as error:
        if interrupt.exit_code or isinstance(error, KeyboardInterrupt):
            sys.exit(interrupt.exit_code or 128 + _signal.SIGINT)
        if isinstance(error, SystemExit):
            raise
        sys.excepthook(type(error), error, error.__traceback__)
        sys.exit(INTERNAL_ERROR)


def main(arguments: "list[str] | tuple[str, ...] | None" = None) -> None:
    """Run a command, and turn every fault that the user can fix into a message and exit code 2."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        _run_command(arguments)
    except (BrokenPipeError, SystemExit) as error:
        # Typer and Rich each catch a closed pipe themselves, and exit with 1.
        if not isinstance(error, BrokenPipeError) and not isinstance(error.__context__, BrokenPipeError):
            raise
        _discard_output()
        sys.exit(CLOSED_PIPE)


def _run_command(arguments: list[str]) -> None:
    from trueup.cli.app import build_app

    try:
        try:
            # Given a list, Typer does not expand wildcards on Windows, as it would even in names and option values.
            build_app("".join(arguments[:1]))(arguments, prog_name="trueup")
        except SystemExit:
            sys.stdout.flush()
            raise
    except Exception as error:
        from trueup.errors import TrueupError
        from trueup.reports import text

        if isinstance(error, BrokenPipeError) or not isinstance(error, TrueupError | OSError | MemoryError):
            raise
        text.write_notices(getattr(error, "notices", ()))
        text.say(f"Error: {_message(error)}", stderr=True)
        if isinstance(error, OSError):
            _discard_output()
        sys.exit(BAD_INPUT)


def _message(error: Exception) -> str:
    from trueup.errors import Problem, describe, fix_for

    if isinstance(error, MemoryError):
        return "out of memory"
    if isinstance(error, OSError) and error.filename and error.strerror:
        fix = fix_for(error, "Check that you have the rights to it.")
        return describe([Problem(error.strerror, fix, str(error.filename2 or error.filename))])
    return str(error)


def _discard_output() -> None:
    """Drop what cannot be written, so that Python does not try again as it exits."""
    for stream in (sys.__stdout__, sys.__stderr__):
        try:
            if stream:
                stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), 1 if stream is sys.__stdout__ else 2)
