"""Progress with the time left: one line in a terminal, a bar in Jupyter, plain lines in a log."""

import contextlib
import html
import sys
import threading
import time
from collections.abc import Callable
from typing import Any, TextIO

from vinestore.durations import duration

# Work that ends sooner than this is never shown, and a pace measured for less is no guide.
QUIET_SECONDS = 1.0

# Set in the kernel behind `vinestore run`, whose progress belongs on the terminal of the command
# and not in the saved notebook.
command_stream: TextIO | None = None


class LogLines:
    interval = 10.0

    def __init__(self, stream: TextIO) -> None:
        self.stream = stream

    def show(self, line: str, share: float) -> None:
        self.write(f"  {line}\n")

    def end(self) -> None:
        """Lines in a log stay."""

    def write(self, text: str) -> None:
        # A closed terminal or pipe is no reason to lose a fit.
        with contextlib.suppress(OSError):
            self.stream.write(text)
            self.stream.flush()


class TerminalLine(LogLines):
    """A bar that tqdm draws to the terminal's width, and wipes at the end."""

    interval = 0.2
    _bar: Any = None

    def show(self, line: str, share: float) -> None:
        from tqdm import tqdm

        with contextlib.suppress(OSError):
            if self._bar is None:
                # tqdm's default lock is a semaphore of the system, which a killed run would leak.
                tqdm.set_lock(threading.RLock())
                self._bar = tqdm(
                    desc=line,
                    total=1,
                    initial=share,
                    file=self.stream,
                    leave=False,
                    dynamic_ncols=True,
                    bar_format="  |{bar:20}| {desc}",
                )
            else:
                self._bar.n = share
                self._bar.set_description_str(line)

    def end(self) -> None:
        if self._bar is not None:
            with contextlib.suppress(OSError):
                self._bar.close()


class JupyterBar:
    """Plain HTML. tqdm's bar is a widget, of which a saved notebook keeps a dead copy at 0%."""

    interval = 0.5
    _handle: Any = None

    def show(self, line: str, share: float) -> None:
        from IPython.display import display

        bar = f'<progress value="{share:.3f}"></progress> {html.escape(line)}'
        content = {"text/html": bar, "text/plain": line}
        if self._handle is None:
            self._handle = display(content, raw=True, display_id=True)
        else:
            self._handle.update(content, raw=True)

    def end(self) -> None:
        if self._handle is not None:
            self._handle.update({"text/plain": ""}, raw=True)


def choose_display() -> LogLines | JupyterBar:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if command_stream is None and hasattr(shell, "kernel"):
        return JupyterBar()
    stream = command_stream or sys.stderr
    return TerminalLine(stream) if stream.isatty() else LogLines(stream)


class Progress:
    """Shows the latest report, no more often than its display can bear.

    The time left is estimated here, so that the three displays agree and all ignore replayed work.
    """

    def __init__(
        self,
        display: LogLines | JupyterBar | None = None,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._display = display or choose_display()
        self._clock = clock
        self._due = clock() + QUIET_SECONDS
        self._shown = False
        self._first: dict[str, tuple[float, float]] = {}

    def report(self, label: str, done: float, total: float) -> None:
        now = self._clock()
        since, done_then = self._first.setdefault(label, (now, done))
        if done >= total or done < done_then:
            del self._first[label]
        elif now >= max(self._due, since + QUIET_SECONDS) and done > done_then:
            left = (now - since) * (total - done) / (done - done_then)
            line = f"{label}: {int(100 * done / total)}%, about {duration(max(left, 1))} left"
            self._display.show(line, done / total)
            self._due, self._shown = now + self._display.interval, True

    def forget_pace(self) -> None:
        """Work replayed from a checkpoint says nothing about the time that the rest will take."""
        self._first.clear()

    def close(self) -> None:
        if self._shown:
            self._display.end()
