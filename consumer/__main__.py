"""`python -m rrstream.consumer` is the `rrstream` command."""

from ._cli import main

if __name__ == "__main__":
    main()
