"""`ies-dispatch check`: every problem of a case, its tag map, its history or its live tags."""

import argparse
import sys
from pathlib import Path

from adapters.daemon import trial
from adapters.errors import InputError
from adapters.files import load_case_with_notes
from adapters.files.series.options import add_series_flags
from adapters.files.summary import summarise
from adapters.settings.config import Config, load_config
from dispatcher.case import Case

_SCADA_FLAGS = ("config", "write_map", "tag_map", "history", "live")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Logins and TLS are set as for `run`: in CONFIG, or by IES_BROKER_* variables."
    add = parser.add_argument
    add("case", nargs="?", type=Path, metavar="CASE", help="a case in any format")
    add("--config", type=Path, metavar="CONFIG", help="the daemon's settings, and all they name")
    add("--write-map", type=Path, metavar="FILE", help="write a tag map to fill in: .yaml or .csv")
    add("--tag-map", type=Path, metavar="FILE", help="check a tag map")
    add("--history", type=Path, metavar="CSV", help="check a historian's export")
    add("--no-trial", action="store_true", help="do not time a trial cycle of a large site")
    add_series_flags(parser, "history")
    add = parser.add_argument_group("live tags").add_argument
    add("--live", action="store_true", help="listen to the broker, and show how each tag stands")
    add("--seconds", type=_seconds, default=10.0, help="how long to listen (default: 10)")
    add("--broker", metavar="mqtt://HOST:PORT", help="mqtts:// for TLS (default: 127.0.0.1:1883)")
    add("--site", metavar="NAME", help="topics are under ies/NAME/ (default: the case's name)")
    add("--rebirth", action="store_true", help="ask Sparkplug nodes for their births")
    add("--json", action="store_true", help="print the tags as one JSON object")


def _seconds(text: str) -> float:
    if not 0 < float(text) <= 86_400:
        raise argparse.ArgumentTypeError("give more than 0 seconds, and no more than a day")
    return float(text)


def run(arguments: argparse.Namespace) -> int:
    if not arguments.live and (arguments.json or arguments.rebirth or arguments.broker):
        raise InputError("--broker, --rebirth and --json are for listening; add --live")
    if arguments.case and not any(getattr(arguments, flag) for flag in _SCADA_FLAGS):
        loaded = load_case_with_notes(arguments.case)
        for note in loaded.notes:
            print(note, file=sys.stderr)
        print(summarise(loaded.case))
        if arguments.no_trial or _fits_deadline(loaded.case):
            print("No problems found.")
    else:
        _check_site(arguments)
    return 0


def _fits_deadline(case: Case, config: Config | None = None) -> bool:
    """Time a cycle unless the site is small, and say how it went."""
    config = config or Config()
    if not trial.needs_trial(case, config):
        return True
    fits, verdict = trial.try_cycle(case, config)
    print(verdict if fits else f"Warning: {verdict}", file=sys.stdout if fits else sys.stderr)
    return fits


def _check_site(arguments: argparse.Namespace) -> None:
    # Imported here, so that checking a case alone does not pay for the daemon's libraries.
    import asyncio
    import json
    from dataclasses import asdict

    from adapters import logs
    from adapters.scada import survey
    from adapters.scada.blank_map import write_blank_map
    from adapters.scada.map_file import load_tag_map

    config = load_config(arguments.config, vars(arguments))
    if config.case is None:
        raise InputError("no case is given; name it as CASE, or in the file given by --config")
    case = config.read_case()
    if arguments.write_map:
        write_blank_map(arguments.write_map, case)
        print(f"Wrote {arguments.write_map}. Fill in the topics, and check it with --tag-map.")
        return
    tag_map = load_tag_map(config.tag_map, case, config.site or case.name)
    if not arguments.live:
        logs.configure(config.log.model_copy(update={"level": "error"}))
        print("\n".join([summarise(case), *survey.describe_files(tag_map, case, config)]))
        if not arguments.no_trial:
            _fits_deadline(case, config)
        return
    logs.configure(config.log.model_copy(update={"level": "warning"}))
    if arguments.rebirth:
        asking = config.sparkplug.model_copy(update={"rebirth": "always"})
        config = config.model_copy(update={"sparkplug": asking})
    print(f"Listening to {config.broker.url} for {arguments.seconds:g} s", file=sys.stderr)
    states = asyncio.run(survey.listen(tag_map, case, config, arguments.seconds))
    if arguments.json:
        print(json.dumps({tag: asdict(state) for tag, state in states.items()}))
    else:
        print("\n".join(survey.describe_tags(states, tag_map, case)))
