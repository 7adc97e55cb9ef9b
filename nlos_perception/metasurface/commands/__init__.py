"""Each module is one subcommand of ``nlos``."""
