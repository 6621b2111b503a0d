"""The sentences that open the report's later sections. They name whoever won, lead or not."""

from taildiv.core.results import formats as fmt
from taildiv.core.results.bootstrap import YEAR_DAYS
from taildiv.core.wording import count, some
from taildiv.service.presentation import trust
from taildiv.service.presentation.performance import sentence
from taildiv.service.presentation.rows import last, of
from taildiv.service.reports.facts import Facts
from taildiv.service.reports.listings import periods


def ranking(facts: Facts) -> str:
    """Say which strategy diversified the tail best, and whether chance could explain it."""
    if len(facts.summary) > 1 and facts.summary["days"].max() < YEAR_DAYS:
        return (
            "With under a year of results, differences between strategies are mostly chance, "
            "and the first purchase swells the yearly turnover."
        )
    return trust.ranking(facts.summary, facts.comparison, facts.lead)


def unlike(facts: Facts) -> str:
    """Warn that the user's own portfolio may hold what no model can."""
    if any(one.instruments for one in facts.focus):
        return "The models hold no bond, derivative or short, so the comparison is uneven."
    held = facts.holdings[facts.holdings["strategy"].isin(facts.settings.own)]
    cash = [own.cash for one in facts.focus if (own := one.close.positions)]
    if not ((held["weight"] < 0).any() or any(abs(weight) > 0.01 for weight in cash)):
        return ""
    return (
        "The models are long-only and fully invested, so the comparison is uneven: a short lowers "
        "DR and VaR by construction, and cash lowers VaR."
    )


def years_won(facts: Facts) -> str:
    """Say which strategies most often had a year's lowest DR."""
    years = facts.years[facts.years["days"] >= 60].dropna(subset=["dr_95"])
    if min(years["strategy"].nunique(), years["period"].nunique()) < 2:
        return ""
    lowest = years[years["dr_95"] <= years.groupby("period")["dr_95"].transform("min") + 1e-9]
    wins = lowest.drop_duplicates("period", keep=False)["strategy"].value_counts()
    if wins.empty:
        return ""
    leaders = [f"{fmt.clip(str(name))} in {number}" for name, number in wins.items()]
    if leaders[3:]:
        leaders[3:] = [f"others in {wins.iloc[3:].sum()}"]
    in_all = years["period"].nunique()
    tied = f"; {in_all - wins.sum()} tied" * bool(in_all - wins.sum())
    return f"Of {count(in_all, 'year')}, the lowest DR at 95% went to {', '.join(leaders)}{tied}."


def performance(facts: Facts) -> str:
    """Give the lead's return this year and over its whole record."""
    rows = periods(facts)
    whole = rows[-1]
    year = next((row for row in rows if row["period"].startswith(str(facts.day.year))), whole)
    when = whole["period"].replace("Since", "since") if year is whole else f"in {year['period']}"
    text = sentence(year, when, facts.benchmark)
    if whole["days"] < 250:
        return text
    return (
        f"{text} Over its whole record it made {fmt.percent(whole['cagr'], 1, True)} a year, and "
        f"its deepest fall was {fmt.share(whole['max_drawdown'])}."
    )


def dependence(facts: Facts) -> str:
    """Give the lead's range of VaR."""
    now, name = last(of(facts.ranges, facts.lead)), fmt.clip(facts.lead)
    best, seen, worst = (fmt.percent(now[f"var_{key}"]) for key in ("best", "window", "worst"))
    if not fmt.known(now["var_window"]):
        return ""
    days = facts.focus[0].close.book.length
    if now["assets"] == 1:
        return f"{name} has one holding, so dependence plays no part in its VaR of {seen}."
    return (
        f"Keep each holding’s losses of the last {count(days, 'day')}, and change "
        f"only which fall on the same day. The VaR of {name}, which was {seen}, could then be "
        f"anything from {best} to {worst}."
    )


def alpha_meaning(facts: Facts) -> str:
    """Say what today's α is, and what follows from it."""
    now = last(facts.estimates)
    alpha, note = now["alpha"], now["note"] if isinstance(now["note"], str) else ""
    if not fmt.known(alpha):
        return f"There is no estimate of the tail index α today. {note}".strip()
    text = (
        f"The tail index α is {fmt.number(alpha)} (95% interval {fmt.number(now['alpha_low'])} to "
        f"{fmt.number(now['alpha_high'])})"
    )
    if alpha <= 1:
        meaning = (
            "at or below 1, diversifying adds to extreme losses, and strategies that rest on α "
            "stop rebalancing. Check the prices first"
        )
    elif alpha > 10:
        meaning = "the tail is hardly heavy, so the model says little"
    else:
        meaning = f"a loss twice as large is about {fmt.number(2**alpha, 0)} times as rare"
    return f"{text}: {meaning}. {note}".strip()


def equal_tails(facts: Facts) -> str:
    """Give the latest test of one common α, and the lead's holding with the heaviest tail."""
    test = last(facts.estimates[facts.estimates["date"] <= facts.decisions["date"].max()])
    p, limit = test["equal_tails_p"], facts.config.alerts.equal_tails_p or 0.01
    if not fmt.known(p):
        return "The test of one α for all symbols needs more symbols or more extreme days."
    text = f"The model gives all symbols one α. The test of {fmt.day(test['date'])} "
    p_text = f"p {'' if p < 0.001 else '= '}{fmt.p_value(p)}"
    verdict = "rejects" if p < limit else "casts doubt on" if p < 0.05 else "does not reject"
    text += f"{verdict} that ({p_text})."
    held = facts.focus[0].contributions
    heaviest = last(held[held["heaviest_tail"].astype(bool)])
    if not fmt.known(heaviest["weight"]):
        return text
    own = last(facts.margins[facts.margins["symbol"] == heaviest["symbol"]])["alpha"]
    figures = f"α {fmt.number(own)}, " * fmt.known(own) + f"weight {fmt.share(heaviest['weight'])}"
    return (
        f"{text} If the tails differ, the heaviest one held rules the most extreme losses: in "
        f"{fmt.clip(facts.lead)} that is {fmt.clip(heaviest['symbol'], 30)} ({figures})."
    )


def common_index(facts: Facts) -> str:
    """Name the heaviest-tailed group that could share one α, and the symbols without one."""
    margins, sentences = facts.margins.sort_values("alpha", kind="stable"), []
    if len(group := margins.loc[margins["common_index"].astype(bool), "symbol"]):
        names = some((fmt.clip(symbol, 10) for symbol in group), 10)
        sentences.append(f"The {len(group)} heaviest that pass as equal: {names}.")
    if len(lacking := margins.loc[margins["alpha"].isna(), "symbol"]):
        sentences.append(f"No estimate for {some(map(fmt.clip, lacking), 3)}.")
    return " ".join(sentences)


def search_distances(facts: Facts) -> list[str]:
    """Say how far each numerical search has landed from the limit optimum."""
    distances = facts.risk.dropna(subset=["distance_from_dr"]).groupby("strategy", sort=False)
    return [
        f"The weights that {fmt.clip(str(name))} finds at 95% differ from those of the limit "
        f"optimum by {fmt.points(own.iloc[-1])} points per symbol now, and by "
        f"{fmt.points(own.mean())} on average."
        for name, own in distances["distance_from_dr"]
    ]


def data_quality(facts: Facts) -> str:
    """Say which prices are stale, and which may be falsifying today's estimates."""
    prices, doubts = facts.prices, facts.prices.doubts
    stale = [f"{fmt.clip(symbol)} ({fmt.day(day)})" for symbol, day in prices.stale.items()]
    text = "Every symbol has a price at this close."
    if stale:
        text = f"Valued at their last price: {some(stale)}."
    if doubts.empty:
        return f"{text} No unusual price in the estimation window awaits a decision."
    return (
        f"{text} The estimation window holds {count(len(doubts), 'unusual price')} "
        f"({int(doubts['suspect'].sum()):,} suspect). A jump is often real, but a false one bends "
        "α and Ψ for years: check each, and accept, drop or correct it with `taildiv fix`."
    )
