from taildiv.service.presentation.templates import as_html, as_text

MESSAGE = "<b> on 2020-03-16: see held-2020-03-16.csv or 2020-03-16.csv, or `x --to 2020-03-16 <`."


def test_commands_become_code_and_only_free_dates_become_words():
    assert as_html(MESSAGE) == (
        "&lt;b&gt; on 16 Mar 2020: see held-2020-03-16.csv or 2020-03-16.csv, or "
        "<code>x --to 2020-03-16 &lt;</code>."
    )
    assert as_text("On 2020-13-45, use `fx`.") == "On 2020-13-45, use “fx”."
