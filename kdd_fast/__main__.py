"""`python -m kdd_fast` is `kdd-fast`."""

from ._cli import main

if __name__ == "__main__":
    main(prog_name="kdd-fast")
