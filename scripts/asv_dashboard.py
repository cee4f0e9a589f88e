"""Run the asv suite and publish its dashboard to .asv/html.

    python scripts/asv_dashboard.py [--against COMMIT | --commits RANGE] [--bench REGEX] [--no-run] [--serve PORT]

Results add up in .asv/results from run to run.
"""

import argparse
import os
import sys
from contextlib import suppress
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from measuring.asv_cli import ROOT, asv, commit_of, git, run
from measuring.commits import source_of
from measuring.offline import localise

SITE = ROOT / ".asv" / "html"


def measure(source: Path, commit: str, patterns: list[str]) -> int:
    """Measure the library in `source`, in this environment, and file the results under the commit."""
    os.environ["ASV_PYTHONPATH"] = str(source)
    return run([f"--environment=existing:{sys.executable}", f"--set-commit-hash={commit_of(commit)}"], patterns)


def measure_all(options: argparse.Namespace) -> int:
    if options.commits:
        return run([options.commits], options.bench)
    if git("status", "--porcelain", "kdd_fast"):
        raise SystemExit("kdd_fast/ has changes, so the results would not be HEAD's. Commit them, or give --commits.")
    sources = {commit: source_of(commit) for commit in options.against} | {"HEAD": ROOT}
    return max([measure(source, commit, options.bench) for commit, source in sources.items()])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    which = parser.add_mutually_exclusive_group()
    which.add_argument("--against", action="append", default=[], metavar="COMMIT", help="measure it beside HEAD")
    which.add_argument("--commits", metavar="RANGE", help="build and measure these, such as HEAD~5..HEAD")
    parser.add_argument("--bench", action="append", default=[], metavar="REGEX", help="run only what matches")
    parser.add_argument("--no-run", action="store_true", help="publish the results that there are")
    parser.add_argument("--serve", type=int, metavar="PORT", help="then serve the dashboard to this machine")
    options = parser.parse_args()
    status = 0 if options.no_run else measure_all(options)
    if asv("publish"):
        raise SystemExit("asv could not publish the results.")
    try:
        localise(SITE, ROOT / ".asv" / "npm")
    except OSError as error:
        print(f"The dashboard will need the internet to show: {error}.", file=sys.stderr)
    print(f"The dashboard is in {SITE}." + " Some benchmarks failed: see above." * bool(status))
    if options.serve is not None:
        handler = partial(SimpleHTTPRequestHandler, directory=SITE)
        with ThreadingHTTPServer(("127.0.0.1", options.serve), handler) as server, suppress(KeyboardInterrupt):
            print(f"Open http://127.0.0.1:{server.server_port}/ and press Ctrl-C to stop.", flush=True)
            server.serve_forever()
    raise SystemExit(status)


if __name__ == "__main__":
    main()
