"""The commands."""

import sys
import time
from contextlib import nullcontext
from typing import Any

import click

import fvphase as fv
from fvphase.cli import options, output, pictures, tables
from fvphase.cli.failures import FAILED, Commands, failing_together, mpi_world
from fvphase.cli.models import summaries, write_model
from fvphase.results.netcdf import open_result
from fvphase.studies.sweeps.dispatch import connect


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(fv.__version__, prog_name="fvphase")
def main() -> None:
    """Evolve a distribution through a phase space.

    MODEL is the name of a shipped model, or the path of a Python file that defines `problem`.

    Exit status: 0 done, 1 the run failed or the verification did not pass, 2 wrong input.
    """


@main.command("list")
def list_models() -> None:
    """List the shipped models."""
    click.echo(output.table(summaries().items(), indent=""))


@main.command()
@click.argument("file")
@click.option("--from", "model", metavar="MODEL", help="Copy this model instead of a short one.")
def new(file: str, model: str | None) -> None:
    """Write a model file to edit."""
    write_model(file, model)
    click.echo(f"Wrote {file}. Edit it, and run it with: fvphase run {file}")


@main.command()
@options.problem_options
@click.option("-o", "--out", metavar="FILE", help="Write a NetCDF file as the run goes.")
@click.option("--resume", is_flag=True, help="Carry on from the last output in the file of -o.")
@pictures.plot_option
@pictures.animate_option
@pictures.view_options
@click.option("--mpi", is_flag=True, help="Split the grid over the ranks of mpiexec.")
def run(out: str | None, resume: bool, mpi: bool, **stated: Any) -> None:
    """Solve MODEL, and print its final values and its ledger."""
    comm = mpi_world() if mpi else None
    is_root = comm is None or comm.rank == 0
    with failing_together(comm):
        if resume and out is None:
            raise click.UsageError("--resume needs the file to carry on from. Add -o FILE.")
        if is_root:
            output.check_outputs(output.inputs_of(stated), out, stated["plot"], stated["animate"])
        problem = options.stated_problem(stated)
        pictures.check_view_options(stated, problem, {})
    given = {**options.solve_options(stated), "out": out, "comm": comm}
    start = time.perf_counter()
    with failing_together(comm):
        if resume and out is not None:
            result = fv.resume(problem, out, **given)
        else:
            result = fv.solve(problem, **given)
    if is_root:
        click.echo(output.run_summary(result, time.perf_counter() - start))
        pictures.draw(result, stated)


@main.command()
@options.problem_options
@pictures.plot_option
def verify(plot: str | None, **stated: Any) -> None:
    """Measure the error of MODEL, and check that it falls on finer grids."""
    output.check_outputs(output.inputs_of(stated), None, plot)
    report = fv.verify(options.stated_problem(stated), **options.solve_options(stated))
    click.echo(output.verification_summary(report))
    if plot:
        pictures.save(report.fv.plot(), plot)
    if not report["passed"]:
        sys.exit(FAILED)


@main.command()
@click.argument("file")
@click.option("-o", "--out", "plot", metavar="PICTURE", help="The picture to write.")
@pictures.animate_option
@pictures.view_options
def plot(file: str, **stated: Any) -> None:
    """Draw the result that is saved in FILE."""
    if not stated["plot"] and not stated["animate"]:
        raise click.UsageError("There is nothing to write. Add -o PICTURE, or --animate GIF.")
    output.check_outputs([file], None, stated["plot"], stated["animate"])
    with open_result(file) as result:
        pictures.draw(result, stated)


@main.command()
@options.problem_options
@click.argument("table")
@options.by_name(
    "--free",
    options.bounds,
    "NAME=LOWER:UPPER",
    "gamma=0:1",
    required=True,
    help="Fit this parameter, within these bounds.",
)
@click.option("--time-unit", metavar="UNIT", help="What dates become: s, min, h, d or y.")
@click.option("--origin", type=options.origin, metavar="DATE", help="By default, the earliest.")
@click.option("--shape-only", is_flag=True, help="Distributions are samples, of any size.")
@pictures.plot_option
def fit(table: str, free: dict[str, Any], plot: str | None, **stated: Any) -> None:
    """Fit parameters of MODEL to the curves, or the counts by class, in TABLE."""
    output.check_outputs([*output.inputs_of(stated), table], None, plot)
    problem = options.stated_problem(stated, fitting=True)
    observed, columns = tables.fitting_inputs(table, problem.grid, stated)
    reading = {name: stated[name] for name in ("time_unit", "origin", "shape_only")}
    fitted = fv.fit(
        problem, observed, free, columns=columns, **reading, **options.solve_options(stated)
    )
    click.echo(repr(fitted))
    if plot:
        pictures.save(fitted.plot(), plot)
    if not fitted.success:
        sys.exit(FAILED)


@main.command()
@options.problem_options
@options.by_name(
    "--over",
    options.values,
    "NAME=FIRST:LAST:COUNT",
    "gamma=0.001:0.01:20, or a list, as in gamma=1,2,5",
    required=True,
    help="Sweep evenly spaced values, or a list: NAME=A,B,C.",
)
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
@click.option("-o", "--out", metavar="FILE", required=True, help="The NetCDF file to write.")
@pictures.plot_option
@pictures.view_options
def sweep(over: dict[str, Any], scheduler: str | None, out: str, **stated: Any) -> None:
    """Solve MODEL for every combination of parameter values."""
    output.check_outputs(output.inputs_of(stated), out, stated["plot"])
    problem = options.stated_problem(stated)
    pictures.check_view_options(stated, problem, over)
    start = time.perf_counter()
    with nullcontext() if scheduler is None else connect(scheduler) as client:
        result = fv.sweep(problem, over, client=client, out=out, **options.solve_options(stated))
    click.echo(output.sweep_summary(result, time.perf_counter() - start))
    if (result["status"] == "failed").all():
        sys.exit(FAILED)
    pictures.draw(result, stated)
