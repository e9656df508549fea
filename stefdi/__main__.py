"""`python -m stefdi`."""

from stefdi.cli.app import main

main()
