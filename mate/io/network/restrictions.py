"""A street map's turn restrictions, as pairs of link ids."""

from collections.abc import Iterator

import pandas as pd

from mate.io.formats.osm import Restriction, StreetMap
from mate.io.network.directions import ENDS
from mate.io.report import Report, listing
from mate.streets import tags as osm_tags


def banned_turns(streets: StreetMap, links: pd.DataFrame, report: Report) -> list[tuple[str, str]]:
    ids, ways, tails, heads = (links[column].tolist() for column in ("link_id", "osm_way_id", *ENDS))
    of_way, leaving, entering = (links.groupby(column).indices for column in ("osm_way_id", *ENDS))

    def following(link: int) -> list[int]:
        return list(leaving.get(heads[link], ()))

    def onward(link: int) -> list[int]:
        return [after for after in following(link) if heads[after] != tails[link]]

    def movements(members: dict[str, list[str]]) -> Iterator[list[int]]:
        """Each run of links from a `from` way, over the `via` node or ways, onto a `to` way."""
        via_ways = members.get("via way", [])
        runs = [[link] for way in members["from"] for link in of_way.get(way, ())]
        while runs:
            run = runs.pop()
            if heads[run[-1]] in members.get("via node", []) or len(run) > 1:
                yield from ([*run, after] for after in following(run[-1]) if ways[after] in members["to"])
            runs += [[*run, after] for after in onward(run[-1]) if ways[after] in via_ways and after not in run]

    def banned_by(rule: Restriction, kind: str) -> list[tuple[int, int]] | None:
        """None if the rule cannot be put as single turns without also binding other traffic."""
        runs = list(movements(rule.members))
        if rule.members["from"] == rule.members["to"]:  # along one way, a U-turn and straight on look alike
            is_u_turn = any(value.endswith("u_turn") for value in rule.tags.values())
            runs = [run for run in runs if (heads[run[-1]] == tails[run[0]]) == is_u_turn]
        turns = []
        for run in runs:
            one_way_in = all(set(entering[tails[link]]) <= set(run) for link in run[1:-1])
            if kind == "only" and one_way_in:
                allowed = {link for run in runs for link in run[1:]}
                turns += [(link, after) for link in run[:-1] for after in following(link) if after not in allowed]
            elif kind == "no" and (one_way_in or all(len(onward(link)) == 1 for link in run[1:-1])):
                turns.append((run[-2], run[-1]) if one_way_in else (run[0], run[1]))
            else:
                return None
        return turns if runs else None

    bans = []
    unapplied = []
    for rule in streets.restrictions:
        if not all(any(way in of_way for way in rule.members.get(role, ())) for role in ("from", "to")):
            continue  # it concerns a road that is not in the study
        kind = osm_tags.restriction_on_cars(rule.tags)
        turns = banned_by(rule, kind) if kind else None
        bans += [(ids[before], ids[after]) for before, after in turns or ()]
        if turns is None and (kind or "restriction:conditional" in rule.tags):
            unapplied.append(rule.relation)
    if unapplied:
        message = "turn restrictions that hold only at times, span several junctions or are incomplete are not applied"
        report.notice(streets.name, f"{message}: relations {listing(unapplied)}")
    return bans
