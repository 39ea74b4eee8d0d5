import io

from vinestore.pipeline.parallel.progress import (
    JupyterBar,
    LogLines,
    Progress,
    TerminalLine,
)


def follow(display, reports):
    now = [0.0]
    progress = Progress(display, lambda: now[0])
    for now[0], done in reports:
        if done is None:
            progress.forget_pace()
        else:
            progress.report("<margins>", done, 100)
    progress.close()


def test_a_log_gets_few_plain_lines_with_the_time_left():
    log = io.StringIO()
    follow(LogLines(log), [(done / 4, done) for done in range(101)])
    assert log.getvalue().splitlines() == [
        "  <margins>: 4%, about 24 s left",
        "  <margins>: 44%, about 14 s left",
        "  <margins>: 84%, about 4 s left",
    ]


def test_replayed_work_does_not_flatter_the_estimate():
    log = io.StringIO()
    follow(LogLines(log), [(0, 0), (0, None), (0, 50), (2, 51)])
    assert "51%, about 2 min left" in log.getvalue()


def test_no_estimate_rests_on_a_moment_of_work():
    log = io.StringIO()
    follow(LogLines(log), [(5, 10), (5.1, 10.01), (7, 40)])
    assert log.getvalue() == "  <margins>: 40%, about 4 s left\n"


def test_quick_work_is_not_shown():
    terminal = io.StringIO()
    follow(TerminalLine(terminal), [(0, 0), (0.5, 50), (0.9, 100)])
    assert terminal.getvalue() == ""


def test_a_terminal_gets_one_line_that_is_wiped_at_the_end():
    terminal = io.StringIO()
    follow(TerminalLine(terminal), [(0, 0), (5, 50), (6, 60)])
    *lines, wiped, _ = terminal.getvalue().split("\r")
    assert lines[1] == "  |##########          | <margins>: 50%, about 5 s left"
    assert lines[2] == "  |############        | <margins>: 60%, about 4 s left"
    assert wiped == " " * len(lines[-1])


def test_jupyter_gets_one_bar_that_is_updated(monkeypatch):
    shown = []

    class Handle:
        def __init__(self, content, **options):
            shown.append([content])

        def update(self, content, **options):
            shown[-1].append(content)

    monkeypatch.setattr("IPython.display.display", Handle)
    follow(JupyterBar(), [(0, 0), (5, 50), (6, 60)])
    [(_, second, last)] = shown
    assert second["text/html"].startswith('<progress value="0.600"></progress> &lt;margins&gt;')
    assert last == {"text/plain": ""}
