"""Whose sample each row of a table is."""

import os
import re
import unicodedata
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from dps_env.readers.columns import TextColumn
from dps_env.readers.header import ASKED
from dps_env.readers.points import Points
from dps_env.readers.roles import USER_WORDS, Choice, key, words
from dps_env.readers.table import TOLERATED_SHARE, Table
from dps_env.readers.text import Files, file_index, place_of
from dps_env.readers.unused import may_name_users

_NAMES_USERS = re.compile(rf"\b({'|'.join(USER_WORDS)}) ?(id|name|no|nr|num|number)?$")


def table_users(
    table: Table, time_s: np.ndarray, points: Points
) -> tuple[list[str], np.ndarray, Callable[[], str]]:
    """The users' names, the user of each row, and advice in case they prove wrong."""
    assert isinstance(table.path, Files)
    paths, advice = table.path.paths, partial(_advise_ids, table, time_s, points)
    if not table.header.wishes.decide("id"):
        _pass_over_row_numbers(table)
        _question_ids(table, len(paths) > 1, advice)
    column = table.texts.get("id")
    if column is not None:
        _warn_of_similar_ids(table, column)
        if len(paths) == 1:
            return column.distinct, column.codes, advice
    # The users of different files are never joined.
    labels, codes = ([""], 0) if column is None else (column.distinct, column.codes)
    pairs, user = np.unique(file_index(table.lines) * len(labels) + codes, return_inverse=True)
    files, own = np.divmod(pairs, len(labels))
    if len({*own}) < len(own) and len({*files}) < len(files):
        table.report.warn(
            f"{table.path}: an id that occurs in several files is a different user in each. Join the files "
            "into one if they continue one another."
        )
    folder = os.path.commonpath([os.path.dirname(os.path.abspath(path)) for path in paths])
    names = [
        f"{os.path.relpath(paths[file], folder)} {labels[code]}"
        for file, code in zip(files, own, strict=True)
    ]
    return [name.strip() for name in names], user, advice


def _repeating(table: Table) -> dict[str, TextColumn]:
    """The unused columns whose values repeat as ids do."""
    return {
        title: own
        for title, own in table.others.items()
        if len(own.distinct) < len(table.lines)
        and "" not in own.distinct
        and may_name_users(title, own.distinct[0])
    }


def _pass_over_row_numbers(table: Table) -> None:
    """An "id" that never repeats names no users, so it gives way to a title such as "User"."""
    header, ids, report = table.header, table.texts.get("id"), table.report
    titles = [title for title in _repeating(table) if key(title) in USER_WORDS]
    if ids is not None and len(ids.distinct) == len(table.lines) and len(titles) == 1:
        table.texts["id"] = table.others.pop(titles[0])
        report.columns = [(titles[0], "id", "") if own[1] == "id" else own for own in report.columns]
        report.unused = [header.title("id") if own == titles[0] else own for own in report.unused]
        choice = Choice(header.row.cells.index(titles[0]))
        table.header = replace(header, chosen={**header.chosen, "id": choice})


def _question_ids(table: Table, several_files: bool, advice: Callable[[], str]) -> None:
    """Ask if an unused column may name the users."""
    header, ids, num_rows = table.header, table.texts.get("id"), len(table.lines)
    rivals = {title: own for title, own in _repeating(table).items() if len(own.distinct) > 1}
    if rivals and ids is None and not several_files:
        raise table.error(f"no column is known to give the id.{advice()}")
    if ids is None or len(ids.distinct) == num_rows:
        return
    # An id that rises from row to row may number the points of each trajectory.
    rises = np.mean(np.diff(ids.codes) == 1) >= 0.5
    for title, own in rivals.items():
        suspect = rises or re.search("(id|name|no|nr)$", key(title))
        if suspect and len(np.unique(own.codes + 1j * table.texts["time"].codes)) == num_rows:
            confirm = header.setting({"id": header.chosen["id"].place})
            table.report.warn(
                f"{table.path}: the users are read from {header.title('id')!r}. To confirm that, set "
                f"{confirm}.{advice()}"
            )
            return


def _advise_ids(table: Table, time_s: np.ndarray, points: Points) -> str:
    """Offers a column only if its title names users, and no choice that puts a user in two places at once."""
    header, titles = table.header, table.header.row.cells

    def fits(codes: np.ndarray) -> bool:
        samples = np.column_stack([file_index(table.lines), codes, time_s, points.values])[points.known]
        num_clashes = len(np.unique(samples, axis=0)) - len(np.unique(samples[:, :3], axis=0))
        return num_clashes <= TOLERATED_SHARE * len(samples)

    fitting = [title for title, own in _repeating(table).items() if fits(own.codes)]
    named = [title for title in fitting if _NAMES_USERS.search(" ".join(words(title)))]
    if len(named) == 1:
        advice = f" If {named[0]!r} names the users, set {header.setting({'id': titles.index(named[0])})}."
    else:
        advice = f" If a column names the users, set {header.setting({'id': ASKED})}."
        places = [titles.index(title) for title in fitting or table.report.unused]
        advice += f" It may be among {header.listed(places)}." * bool(places)
    is_tried = header.wishes.decide("id") and "id" not in header.chosen
    if not is_tried and fits(np.zeros(len(time_s))):
        advice += f" If each file is one user, set {header.setting({'id': None})}."
    return advice


def _warn_of_similar_ids(table: Table, ids: TextColumn) -> None:
    """Ids such as "Bus", "bus." and "bus" stay apart, as they may be meant to, but are probably a slip."""
    spelling: dict[str, str] = {}
    for text, line in zip(ids.distinct, ids.first_lines, strict=True):
        plain = " ".join(unicodedata.normalize("NFKC", text).casefold().split())
        other = spelling.setdefault(plain.removesuffix(".0").rstrip("."), text)
        if other != text:
            table.report.warn(
                f"{place_of(table.path, line)}: the ids {text!r} and {other!r} are read as two users. "
                "Spell them alike if they are one."
            )
            return
