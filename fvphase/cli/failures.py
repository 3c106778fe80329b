"""Turns errors, warnings and Ctrl-C into one message and an exit status, on any number of ranks."""

import io
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import click

from fvphase.errors import DataError, ModelError, SolverError
from fvphase.studies.user_code import explain, user_line

# Exit statuses.
FAILED = 1
WRONG_INPUT = 2
INTERRUPTED = 130  # 128 + SIGINT, as shells report it


class _RankFailure(NamedTuple):
    """Ordered so that the least is the most informative: one that cites the user's own code."""

    lacks_user_line: bool
    rank: int
    message: str
    status: int


class Commands(click.Group):
    def main(self, *arguments: Any, **keywords: Any) -> Any:
        # On Windows, output to a file has a code page that lacks most Greek letters.
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")
        return super().main(*arguments, **keywords)

    def invoke(self, context: click.Context) -> Any:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            try:
                return super().invoke(context)
            except KeyboardInterrupt:
                click.echo("\nInterrupted.", err=True)
                context.exit(INTERRUPTED)
            except (click.ClickException, click.exceptions.Exit, BrokenPipeError):
                raise
            except Exception as error:
                if (failure := _as_failure(error)) is None:
                    raise  # a fault in fvphase, whose report needs the traceback
                raise failure from None


def _show_warning(message: Warning | str, *where: Any, **more: Any) -> None:
    click.echo(f"Warning: {' '.join(str(message).split())}", err=True)


def _failure(message: str, status: int) -> click.ClickException:
    failure = click.ClickException(message)
    failure.exit_code = status  # type: ignore[misc]
    return failure


def _as_failure(error: BaseException) -> click.ClickException | None:
    if isinstance(error, click.ClickException):
        return error
    if isinstance(error, ModelError | DataError):
        return _failure(explain(error), WRONG_INPUT)
    if isinstance(error, SolverError | MemoryError) or user_line(error):
        return _failure(explain(error), FAILED)
    if isinstance(error, ImportError | OSError):
        return _failure(str(error), WRONG_INPUT)
    return None


def mpi_world() -> Any:
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise ImportError(
            f"--mpi needs mpi4py and an MPI library ({str(error).splitlines()[0]}). "
            'In the fvphase checkout, run: pip install ".[mpi]". '
            "Elsewhere: pip install mpi4py mpich"
        ) from None
    if MPI.COMM_WORLD.rank:
        warnings.simplefilter("ignore")
    return MPI.COMM_WORLD


@contextmanager
def failing_together(comm: Any) -> Iterator[None]:
    """If the block fails on any rank, every rank ends, and rank 0 says why."""
    if comm is None:
        yield
        return
    mine = None
    try:
        yield
    except KeyboardInterrupt:
        # The others may be waiting inside MPI, where no signal reaches them.
        click.echo("\nInterrupted.", err=True)
        comm.Abort(INTERRUPTED)
    except Exception as error:
        failure = _as_failure(error) or _failure(explain(error), FAILED)
        mine = _RankFailure(
            user_line(error) is None, comm.rank, failure.format_message(), failure.exit_code
        )
    if failures := [each for each in comm.allgather(mine) if each]:
        _, rank, message, status = min(failures)
        if comm.rank:
            sys.exit(status)
        raise _failure(message if len(failures) == comm.size else f"Rank {rank}: {message}", status)
