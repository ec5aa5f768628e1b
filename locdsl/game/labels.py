"""What a result takes from its game, to describe itself. The verifier may not import this."""

from locdsl.game.choices import count_choices
from locdsl.game.model import Competition, Game
from locdsl.game.result import Labels


def labels_of(game: Game) -> Labels:
    """The labels of a game's places, its firms' existing sites, which firms can move, and its rules."""
    is_logit = "dispersion" in game.arrays
    return Labels(
        site=dict(zip(game.site_ids, game.arrays["site_label"].tolist(), strict=True)),
        market=dict(zip(game.market_ids, game.arrays["market_label"].tolist(), strict=True)),
        existing={firm.name: tuple(game.site_ids[site] for site in firm.existing) for firm in game.firms},
        movers=tuple(firm.name for firm in game.firms if firm.facilities and count_choices(firm) > 1),
        units=game.units if game.has_prices else game.units._replace(quantity=game.units.money),
        capacities_enforced=game.capacities_enforced,
        has_prices=game.has_prices,
        has_logit_choice=is_logit,
        has_offers=game.capacities_enforced and game.competition == Competition.PRICE and not is_logit,
    )
