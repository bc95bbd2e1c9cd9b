"""A case's tags and profiles as the targets of a series file."""

from collections import defaultdict
from collections.abc import Mapping

from adapters.files.series.request import Target
from adapters.units.plausible import Range, plausible_ranges
from dispatcher.case import Case
from dispatcher.case.tags import catalogue

__all__ = ["power_prices", "profile_targets", "profile_users", "tag_targets"]


def tag_targets(case: Case, stated: Mapping[str, Range] | None = None) -> dict[str, Target]:
    """By tag. `stated` holds the user's own plausible ranges."""
    tags = catalogue(case)
    ranges = plausible_ranges(case, tags, stated)
    markets = {f"{each.id}.price" for each in case.devices if each.kind == "grid_connection"}
    return {
        name: Target(name, tag, ranges[name], is_power_price=name in markets)
        for name, tag in tags.items()
    }


def profile_users(tags: Mapping[str, Target]) -> dict[str, list[Target]]:
    """By profile, the tags that follow it."""
    users = defaultdict(list)
    for target in tags.values():
        if target.tag and isinstance(target.tag.default, str):
            users[target.tag.default].append(target)
    return dict(users)


def profile_targets(tags: Mapping[str, Target]) -> dict[str, Target]:
    """By profile: in the unit of the first tag that follows it, and plausible if it is for any."""
    return {
        name: Target(
            name,
            users[0].tag,
            (min(each.plausible[0] for each in users), max(each.plausible[1] for each in users)),
            is_power_price=any(each.is_power_price for each in users),
        )
        for name, users in profile_users(tags).items()
    }


def power_prices(targets: Mapping[str, Target]) -> list[Target]:
    """What a power exchange's export may be for: a profile, or a tag that follows none."""
    prices = [target for target in targets.values() if target.is_power_price and target.tag]
    followed = {t.tag.default for t in prices if t.tag and t.name == t.tag.default}
    return [t for t in prices if t.tag and (t.name in followed or t.tag.default not in followed)]
