import pytest

from taildiv.service.presentation.chart import shade
from tests.support.browser import PHONE, chromium, overflow

CELLS = """tables => tables.map(table => [...table.tBodies[0].rows].map(
    row => [...row.cells].map(cell => cell.textContent)))"""


@pytest.fixture(scope="module")
def browser():
    with chromium() as opened:
        yield opened


@pytest.fixture
def show(browser, sweep, computed, tmp_path):
    page = browser.new_page(viewport=PHONE)

    def run(*grids, **options):
        sweep(*grids, **options)
        page.goto((tmp_path / "out/sensitivity.html").as_uri())
        assert overflow(page) == 0
        assert page.evaluate("performance.getEntriesByType('resource').length") == 0
        assert "do not choose the best cell" in page.inner_text("main")
        return page

    yield run
    page.close()


def maps(page, measure):
    return page.eval_on_selector_all(f"#{measure} table", CELLS)


def test_one_key_puts_the_strategies_side_by_side(show, table):
    page = show("lag=1", "rebalance=weekly,yearly")
    var = table("out/summary.csv")["var_95"].map(lambda text: f"{float(text):.2%}")
    assert maps(page, "var_95") == [[["weekly", *var[:2]], ["yearly", *var[2:]]]]
    assert "different spans" not in page.inner_text("main")


def test_the_best_figure_is_lightest_and_equal_figures_are_alike(show):
    page = show("cost_bps=0,500", settings=["strategies=[dr]"])
    fills = "cells => cells.map(cell => cell.style.backgroundColor)"
    lightest, darkest = (
        "rgb({}, {}, {})".format(*bytes.fromhex(shade(share)[0][1:])) for share in (0, 1)
    )
    assert page.eval_on_selector_all("#sharpe td", fills) == [lightest, darkest]
    assert page.eval_on_selector_all("#dr_95 td", fills) == [lightest, lightest]


def test_two_keys_give_a_map_for_each_strategy_with_spans_and_failures_marked(show, table):
    page = show("tail.gains=clip,offset", "window=80,100,5000")
    dr = table("out/summary.csv").set_index(["strategy", "tail.gains", "window"])["dr_99"]
    assert maps(page, "dr_99") == [
        [
            [g, f"{float(dr[s, g, '80']):.3f}", f"{float(dr[s, g, '100']):.3f}†", "failed"]
            for g in ("clip", "offset")
        ]
        for s in ("dr", "equal")
    ]
    text = page.inner_text("main")
    assert "different spans" in text
    assert "2 of 6 combinations failed" in text
    assert "Too little history" in text


def test_more_keys_nest_the_rows_and_names_stay_text(show, table):
    page = show(
        "strategies=[equal],[{name: <b>x</b>, kind: dr}]", "cost_bps=0,9", "rebalance=weekly,yearly"
    )
    dr = table("out/summary.csv")["dr_95"].map(lambda text: f"{float(text):.3f}")
    equal, named = maps(page, "dr_95")
    assert equal[1] == ["[equal]", "9", *dr[2:4]]
    assert equal[3][2:] == ["–", "–"]
    assert named[3][2:] == list(dr[6:])
    assert page.locator("#dr_95 caption").all_inner_texts() == ["equal", "<b>x</b>"]
    assert page.locator("b").count() == 0
