"""``python -m epistab``."""

from epistab.cli.main import main

if __name__ == "__main__":
    main()
