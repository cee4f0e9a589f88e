"""What a new process waits for, with the kernels already on disk."""

import subprocess
import sys

from .cases import first_call


class Import:
    rounds, repeat, warmup_time = 1, 3, 0

    def timeraw_package(self) -> str:
        return "import kdd_fast"

    def timeraw_identify(self) -> str:
        return "from kdd_fast import identify"


class FirstCall:
    rounds, repeat, warmup_time = 1, 3, 0
    param_names = ("method",)
    params = (["kdd", "auto"],)

    def setup_cache(self) -> None:
        subprocess.run([sys.executable, "-c", "".join(map(first_call, self.params[0]))], check=True)

    def timeraw_result(self, method: str) -> str:
        return first_call(method)
