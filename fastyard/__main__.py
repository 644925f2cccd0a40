"""`python -m fastyard` is the `fastyard` command."""

from fastyard.cli import main

if __name__ == "__main__":
    main()
