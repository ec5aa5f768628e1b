"""`locdsl evaluate`."""

from locdsl.cli import options
from locdsl.cli.answering import deliver, prepare
from locdsl.cli.console import progress
from locdsl.cli.exits import ExitCode


def evaluate(
    model: options.ModelPath,
    at: options.At = None,
    settings: options.Settings = None,
    scenario: options.Scenario = None,
    outputs: options.Outputs = None,
    as_json: options.AsJson = False,
    engine: options.Engine = "auto",
    tolerance: options.Tolerance = None,
    time_limit: options.TimeLimit = None,
) -> ExitCode:
    """Compute profits, prices and regrets at sites that you give."""
    sites = options.sites_by_firm(at)
    game = prepare(model, settings, outputs or [], scenario)

    from locdsl.api import solving
    from locdsl.report.results.contents import evaluated

    with progress("Finding best responses"):
        outcome = solving.evaluate(game, at=sites, engine=engine, tolerance=tolerance, time_limit=time_limit)
    return deliver(evaluated(game, outcome), outputs or [], as_json)
