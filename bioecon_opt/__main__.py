"""``python -m bioecon_opt`` is the ``bioecon`` command."""

from bioecon_opt._cli import main

if __name__ == "__main__":
    main()
