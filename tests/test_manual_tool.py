"""tools/manual.py tells a changed output from a changed last digit, and keeps excerpts through an update."""

import pytest

from tools import manual


@pytest.mark.parametrize(
    ("shown", "printed", "same"),
    [
        ("up to 8.47 minutes", "up to 8.48 minutes", True),
        ("up to 8.47 minutes", "up to 8.49 minutes", False),
        ("up to 8.47 minutes", "up to 8.47 hours", False),
        ("gain 2.5", "gain 2.49", True),
        ("gain 2.5", "gain 2.6", False),
        ("10", "9.99", True),
        ("3 firms", "4 firms", False),
        ("0.001", "0.002", False),
        ("unit G118", "unit G119", False),
        ("22,245 $/h", "22,246 $/h", True),
        ("−1.25", "1.25", False),
        ("15.0", "14.999999999997", True),
        ("a  0.0  1", "a -1.3e-16 1", True),
        ("1.5", "nan", False),
        ("1.5", "1.5 2.5", False),
        ("──── ───", "───── ───", True),
        ("It is stable: ...", "It is stable: its loop gain is 0.5.", True),
        ("It is stable: ...", "It is unstable: its loop gain is 2.5.", False),
    ],
)
def test_only_the_last_digit_may_differ(shown, printed, same):
    assert manual.same_line(shown, printed) == same


@pytest.mark.parametrize(
    ("shown", "same"),
    [("a b c", True), ("a ...", True), ("... b ...", True), ("a ... c", True), ("a b", False), ("... c ... a", False)],
)
def test_a_gap_stands_for_any_lines(shown, same):
    assert manual.agrees(shown.split(), ["a", "b", "c"]) == same


def test_an_excerpt_follows_its_lines_when_they_move_and_change():
    shown = ["The market is stable.", "...", "bus price", "North 31.5", "...", "Wrote a.html"]
    printed = ["The market is quite stable.", "New advice.", "", "bus price", "North 40", "South 50", "Wrote b.html"]
    new, found = manual.excerpt(shown, printed)
    assert new == ["The market is quite stable.", "...", "bus price", "North 40", "...", "Wrote b.html"]
    assert found
    assert manual.agrees(new, printed)


def test_an_excerpt_does_not_end_in_the_middle_of_a_sentence():
    printed = ["The market is stable and it settles", "  in twelve minutes or so.", "Prices: 40."]
    assert manual.excerpt(["The market is stable and it settles quickly.", "..."], printed)[0] == [*printed[:2], "..."]


def test_an_excerpt_that_has_lost_its_subject_is_told():
    assert not manual.excerpt(["...", "the table of firms", "..."], ["a", "b", "c"])[1]


def test_a_page_fails_until_it_is_updated(tmp_path, capsys):
    page = tmp_path / "page.md"
    text = """<!-- file: a.txt -->
```text
one
two
```

```console
$ cat a.txt | tail -1
{}$ pricechase cases
{}...
```

```python
x = 2
```

```pycon
>>> for i in range(x):
...     print(i)
{}
>>> x / 4
{}```
"""
    page.write_text(text.format("", "allaz-vila Four ...\n", "", "0.25\n"))
    assert manual.main([str(page)]) == 1
    assert "-0.25\n+0.5" in capsys.readouterr().out
    assert manual.main(["--update", str(page)]) == 0
    assert page.read_text() == text.format("two\n", "allaz-vila                Three ...\n", "0\n1\n", "0.5\n")
    assert manual.main([str(page)]) == 0


@pytest.mark.parametrize(
    ("block", "cause"),
    [
        ("console\n$ pricechase analyse absent.toml\n...", "exit code 2"),
        ("console\n$ pricechase cases  # exit code 2\n...", "exit code 0"),
        ("console\npricechase cases", "prompt"),
        ("sh\npricechase analyse big.toml --html a.html", "--html"),
        ("pycon\n>>> 1 / 0", "ZeroDivisionError"),
    ],
)
def test_a_broken_example_is_named_and_never_written_into_the_page(tmp_path, capsys, block, cause):
    page = tmp_path / "page.md"
    page.write_text(text := f"# Title\n\n```{block}\n```\n")
    assert manual.main(["--update", str(page)]) == 1
    assert page.read_text() == text
    said = capsys.readouterr().out
    assert "page.md:3" in said
    assert cause in said
