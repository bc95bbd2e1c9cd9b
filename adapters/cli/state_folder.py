"""The flags by which a command finds a daemon's state folder."""

import argparse
from pathlib import Path

from adapters.errors import InputError
from adapters.settings.config import load_config


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--state-dir", type=Path, metavar="DIR", help="the daemon's state folder")
    add("--config", type=Path, help="the daemon's settings, to find that folder")
    add("--site", metavar="NAME", help="the site, if its state folder is the default one")


def find(arguments: argparse.Namespace) -> Path:
    config = load_config(arguments.config, vars(arguments))
    if config.state_dir:
        return config.state_dir
    if not config.site and not config.case:
        raise InputError("say whose store: give --state-dir, --config or --site")
    return config.state_folder(config.site or config.read_case().name)
