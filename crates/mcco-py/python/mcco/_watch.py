"""What goes on beside a run: the progress bar, and the signals that stop it."""

import os
import signal
import sys
import threading
from typing import Any

from tqdm.auto import tqdm

_SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
]

# The handlers that a run has replaced for the time being.
_REPLACED: dict[int, Any] = {}


def _restore_handlers() -> None:
    while _REPLACED:
        signal.signal(*_REPLACED.popitem())


if hasattr(os, "register_at_fork"):
    # A worker that is forked during a run would never look at the signals that it catches.
    os.register_at_fork(after_in_child=_restore_handlers)


class Watch:
    """A context for one run. The run calls it about ten times a second.

    The bar appears after half a second: by default only in a terminal or a notebook. A signal waits
    for the next call, when the run can stop cleanly. A second one does not wait.
    """

    def __init__(self, shows_bar: bool | None) -> None:
        if shows_bar is None:
            in_terminal = sys.stderr is not None and sys.stderr.isatty()
            shows_bar = "ipykernel" in sys.modules or in_terminal
        layout = "{desc} {bar} {percentage:3.0f}% {elapsed}"
        self._bar = (
            tqdm(total=1.0, bar_format=layout, delay=0.5, leave=False, miniters=0)
            if shows_bar
            else None
        )
        self._has_handlers = False
        self.caught: int | None = None

    def __enter__(self) -> "Watch":
        if threading.current_thread() is threading.main_thread():
            for number in _SIGNALS:
                # A program's own handler stays, and so does a wish to ignore the signal.
                handler = signal.getsignal(number)
                if handler in (signal.SIG_DFL, signal.default_int_handler):
                    _REPLACED[number], self._has_handlers = handler, True
                    signal.signal(number, self._catch)
        return self

    def __exit__(self, *_: object) -> None:
        if self._has_handlers:
            _restore_handlers()
        if self._bar is not None:
            self._bar.close()

    def _catch(self, number: int, _: object) -> None:
        is_second, self.caught = self.caught is not None, number
        if is_second:
            raise KeyboardInterrupt

    def __call__(self, phase: str, scenarios: int, fraction: float | None) -> None:
        if self.caught is not None:
            raise KeyboardInterrupt
        if self._bar is not None:
            self._bar.set_description_str(f"{phase}, {scenarios:.2g} scenarios", refresh=False)
            self._bar.update((fraction or 0.0) - self._bar.n)
