"""Run the asv suite and publish its dashboard to .asv/html.

    python scripts/asv_dashboard.py [--commits RANGE] [--bench REGEX] [--no-run] [--serve PORT]

Results add up in .asv/results from run to run.
"""

import argparse
import sys
from contextlib import suppress
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from measuring.asv_cli import ROOT, asv, commit_of, git, run
from measuring.offline import localise

import kdd_fast

SITE = ROOT / ".asv" / "html"


def this_checkout() -> list[str]:
    """Return the options that measure the installed library and file the results under HEAD."""
    if Path(kdd_fast.__file__).resolve().parents[1] != ROOT:
        raise SystemExit("The installed kdd_fast is not this checkout. Install it with pip -e, or give --commits.")
    if git("status", "--porcelain", "kdd_fast"):
        raise SystemExit("kdd_fast/ has changes, so the results would not be HEAD's. Commit them, or give --commits.")
    return [f"--environment=existing:{sys.executable}", f"--set-commit-hash={commit_of('HEAD')}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--commits", metavar="RANGE", help="build and measure these, such as HEAD~5..HEAD")
    parser.add_argument("--bench", action="append", default=[], metavar="REGEX", help="run only what matches")
    parser.add_argument("--no-run", action="store_true", help="publish the results that there are")
    parser.add_argument("--serve", type=int, metavar="PORT", help="then serve the dashboard to this machine")
    options = parser.parse_args()
    status = 0 if options.no_run else run([options.commits] if options.commits else this_checkout(), options.bench)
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
