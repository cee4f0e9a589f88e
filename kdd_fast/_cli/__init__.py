"""The `kdd-fast` command. Each command imports what it needs as it runs, so that help does not wait for Numba."""

from .commands import main as main
