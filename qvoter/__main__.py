"""``python -m qvoter`` runs the ``qvoter`` command."""

from qvoter.cli import main

if __name__ == "__main__":
    main()
