"""``python -m gmcg_cli`` is the ``gmcg`` command."""

from gmcg_cli._cli.app import main

if __name__ == "__main__":
    main()
