"""Time the report of each stored book, from a cold start and stage by stage.

python benchmarks/report.py demo/config.yaml [--book NAME] [--repeats N]

The cold start runs `taildiv report`, so it rewrites the book's newest report.
"""

import argparse
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from threadpoolctl import threadpool_limits

from taildiv.core.results.selection import Selection
from taildiv.service.config.load import load_config
from taildiv.service.config.model import Config
from taildiv.service.query.request import Request
from taildiv.service.reports.pdf import to_pdf
from taildiv.service.reports.publish import stored_facts
from taildiv.service.reports.render import Pages
from taildiv.service.store.database import Store
from taildiv.service.store.results import Cache

T = TypeVar("T")


def cold_start(path: Path, book: str) -> tuple[float, float]:
    """Return the CPU and wall seconds of the whole `taildiv report` process."""

    def spent() -> float:
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    command = [sys.executable, "-m", "taildiv.service.cli", "--config", str(path), "report"]
    cpu, wall = spent(), time.perf_counter()
    subprocess.run([*command, "--book", book], check=True, capture_output=True)
    return spent() - cpu, time.perf_counter() - wall


def stages(config: Config, book: str) -> list[float]:
    """Return the CPU seconds of reading the figures, of both forms of HTML, and of the PDF."""
    seconds = []

    def timed(work: Callable[[], T]) -> T:
        start = time.process_time()
        result = work()
        seconds.append(time.process_time() - start)
        return result

    with Store(config.database, config.folder) as store, store.read() as session:
        request = Request(session, book, Selection(), Cache(), config.books[book])
        pages = Pages(
            timed(lambda: stored_facts(request, config.books[book])), config.reports.paper
        )
    _, paged = timed(lambda: (pages.html(), pages.html(paged=True)))
    timed(lambda: to_pdf(paged))
    return seconds


def main() -> None:
    """Print the best of the repeats as a Markdown table, in seconds."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("config", type=Path)
    parser.add_argument("--book")
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    config = load_config(arguments.config)
    threadpool_limits(1)
    print("| Book | Command, CPU | Command, wall | Figures | HTML | PDF |\n" + "|---" * 6 + "|")
    for book in config.book_names(arguments.book):
        runs = [
            (*cold_start(arguments.config, book), *stages(config, book))
            for _ in range(arguments.repeats)
        ]
        best = (f"{min(column):.1f}" for column in zip(*runs, strict=True))
        print(f"| {book} | {' | '.join(best)} |", flush=True)


if __name__ == "__main__":
    main()
