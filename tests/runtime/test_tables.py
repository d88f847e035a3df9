"""The tables that cannot grow without bound."""

from corenet.runtime.tables import BoundedTable, RecentTable


def test_a_recent_table_forgets_the_oldest_and_the_expired():
    now = 0
    table = RecentTable(lambda: now, 3, 10)
    for now, key in enumerate("abcad"):
        table.put(key, now)
    assert table.items() == [("c", 2), ("a", 3), ("d", 4)]
    now = 13
    table.put("e", now)
    assert (table.items(), len(table)) == ([("d", 4), ("e", 13)], 2)


def test_a_bounded_table_forgets_the_oldest():
    table = BoundedTable(3)
    for key in "abcad":
        table.put(key, key)
    assert list(table) == ["c", "a", "d"]
