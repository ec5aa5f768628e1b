"""An answer as one HTML page that needs no network."""

from importlib.resources import files
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from locdsl.report import coast
from locdsl.report.answer import Answer
from locdsl.report.charts import map_chart, rounds_chart
from locdsl.report.geometry import Geometry, can_be_drawn
from locdsl.report.names import Names
from locdsl.report.outcome_tables import market_table
from locdsl.report.scene import SAFE_CHANCE, firm_colour, scene
from locdsl.report.text import printable
from locdsl.report.understood import params_line
from locdsl.version import VERSION


def write_page(answer: Answer, path: Path) -> None:
    game = answer.game
    drawn = scene(answer) if can_be_drawn(game) else None
    charts = {}
    if drawn:
        charts["map"] = map_chart(answer, drawn)
    if answer.profit_by_round[1:]:
        charts["rounds"] = rounds_chart(answer)

    templates = Environment(
        loader=PackageLoader("locdsl.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["printable"] = printable
    page = templates.get_template("page.html").render(
        answer=answer,
        params=params_line(game),
        colours={firm.name: firm_colour(position) for position, firm in enumerate(game.firms)},
        mixed=answer.document.get("status") == "mixed",
        shape=_shape(drawn.geometry) if drawn else "",
        safe_chance=f"{SAFE_CHANCE:.0%}",
        markets=market_table(Names(game), answer.markets) if answer.markets else None,
        charts=charts,
        plotly=(files("plotly") / "package_data/plotly.min.js").read_text("utf-8") if charts else "",
        credit=coast.CREDIT if drawn and drawn.outlines else "",
        version=VERSION,
    )
    path.write_text(page, encoding="utf-8")


def _shape(where: Geometry) -> str:
    return "line" if len(where.axes) == 1 else "sparse" if where.is_sparse else "dense"
