"""Copies of the scripts and styles that asv's pages would load from other sites."""

import re
import shutil
import subprocess
from pathlib import Path

# The end of an address in asv's page, the npm package that holds the same code, and the file in it.
_ASSETS = {
    "jquery-3.3.1.min.js": ("jquery@3.3.1", "dist/jquery.min.js"),
    **{
        f"0.8.3/jquery.flot{part}.min.js": ("flot@0.8.3", f"jquery.flot{part}.js")
        for part in ("", ".time", ".selection", ".categories")
    },
    "jquery.flot.orderBars.js": ("flot-orderbars@1.0.0", "js/jquery.flot.orderBars.js"),
    "stupidtable.min.js": ("stupid-table-plugin@1.1.3", "stupidtable.min.js"),
    "md5.min.js": ("blueimp-md5@2.19.0", "js/md5.min.js"),
    "3.1.1/dist/js/bootstrap.min.js": ("bootstrap@3.1.1", "dist/js/bootstrap.min.js"),
    "3.1.1/dist/css/bootstrap.min.css": ("bootstrap@3.1.1", "dist/css/bootstrap.min.css"),
}
_REMOTE = re.compile(r'\b(src|href)="(https://[^"]+\.(?:js|css))"(?: integrity="[^"]*")?(?: crossorigin="[^"]*")?')


def _fetch(cache: Path) -> None:
    if all((cache / "node_modules" / package.partition("@")[0] / file).exists() for package, file in _ASSETS.values()):
        return
    if (npm := shutil.which("npm")) is None:
        raise OSError("npm is not installed")
    cache.mkdir(parents=True, exist_ok=True)
    options = ["--prefix", cache, "--ignore-scripts", "--no-audit", "--no-fund", "--loglevel=error"]
    if subprocess.run([npm, "install", *options, *sorted({package for package, _ in _ASSETS.values()})]).returncode:
        raise OSError("npm could not fetch the packages")


def localise(site: Path, cache: Path) -> None:
    """Make a published site work with no network. If that cannot be done, raise OSError and leave it working."""
    _fetch(cache)

    def local(match: re.Match[str]) -> str:
        found = [asset for end, asset in _ASSETS.items() if match[2].endswith(end)]
        if not found:
            raise OSError(f"no package is known for {match[2]}")
        name, file = found[0][0].partition("@")[0], found[0][1]
        source, copy = cache / "node_modules" / name, site / "vendor" / name
        for path in (source / file, *source.glob("LICENSE*"), *source.glob("dist/fonts/*")):
            target = copy / path.relative_to(source)
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, target)
        return f'{match[1]}="vendor/{name}/{file}"'

    page = site / "index.html"
    page.write_text(_REMOTE.sub(local, page.read_text("utf-8")), "utf-8")
