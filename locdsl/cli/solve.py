"""`locdsl solve`."""

from locdsl.cli import options
from locdsl.cli.answering import deliver, prepare
from locdsl.cli.console import progress
from locdsl.cli.exits import ExitCode


def solve(
    model: options.ModelPath,
    settings: options.Settings = None,
    scenario: options.Scenario = None,
    outputs: options.Outputs = None,
    as_json: options.AsJson = False,
    pure: options.Pure = False,
    every: options.All = False,
    starts: options.Starts = None,
    select: options.Select = None,
    method: options.Method = "auto",
    engine: options.Engine = "auto",
    seed: options.Seed = 0,
    tolerance: options.Tolerance = None,
    time_limit: options.TimeLimit = None,
) -> ExitCode:
    """Find a Nash equilibrium, and look for others."""
    game = prepare(model, settings, outputs or [], scenario)

    from locdsl.api import solving
    from locdsl.report.results.contents import solved

    with progress("Solving") as show_progress:
        result = solving.solve(
            game,
            method=method,
            engine=engine,
            pure=pure,
            all=every,
            starts=starts,
            select=select,
            seed=seed,
            tolerance=tolerance,
            time_limit=time_limit,
            progress=show_progress,
        )
    return deliver(solved(game, result), outputs or [], as_json)
