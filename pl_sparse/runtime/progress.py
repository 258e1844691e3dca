"""The progress bar of `run`."""

import sys
from importlib.util import find_spec
from typing import Any

from ..core.checks import of_type


class Progress:
    """Shows the stage, and the shots taken out of those asked for so far."""

    def __init__(self, wanted: bool | None) -> None:
        of_type("progress", wanted, bool | None, "True, False or None")
        self._shown = (_in_terminal() or _in_notebook()) if wanted is None else wanted
        self._bar: Any = None

    def start_round(self, number: int, stage: str, shots: int) -> None:
        if not self._shown:
            return
        label = f"Round {number}: {stage}" if stage else f"Round {number}"
        if self._bar is None:
            self._bar = _new_bar(label, shots)
        else:
            self._bar.total = self._bar.n + shots
            self._bar.set_description_str(label)

    def advance(self, shots: int) -> None:
        if self._bar is not None:
            self._bar.update(min(shots, self._bar.total - self._bar.n))

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


def _in_terminal() -> bool:
    return hasattr(sys.stderr, "isatty") and not sys.stderr.closed and sys.stderr.isatty()


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def _new_bar(label: str, shots: int) -> Any:
    from tqdm import tqdm

    if _in_notebook() and find_spec("ipywidgets"):
        from tqdm.notebook import tqdm
    # No time remaining is shown, since nobody knows how many rounds are to come.
    layout = "{desc} |{bar}| {n:,}/{total:,} shots [{elapsed}]"
    return tqdm(desc=label, total=shots, bar_format=layout, leave=False, miniters=1)
