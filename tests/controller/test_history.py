"""The database: its history, its copies and its formats."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from routefw import InputError
from routefw.api import Client, ControllerError
from routefw.controller import Settings, serve
from routefw.controller.events import Event
from routefw.controller.intent import store as store_module
from routefw.controller.intent.layout import Layout
from routefw.controller.intent.record import Intent, Revision
from routefw.controller.intent.store import Store
from routefw.formats import plan_to_json
from tests.controller.ring import BOTH, NORTH, PROTECTED, SCENARIO, SOUTH, call, nodes_on

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture
def store(tmp_path):
    with closing(Store(tmp_path / "live.db")) as store:
        yield store


def intent(number):
    document = plan_to_json(NORTH)
    return Intent(Revision(document, number=number), NORTH, Layout(SCENARIO), NORTH, document)


def opened(path):
    return closing(Store(path))


@pytest.mark.openvswitch
def test_revisions_and_events_outlive_a_crash_and_a_backup_holds_them_too(lab, client, tmp_path):
    for plan in (NORTH, SOUTH, BOTH):
        client.apply(plan, "flow" if plan is NORTH else "mpls")
    client.drain("E,F")
    lab.kill()
    client = lab.start()
    lab.settle()
    client.restore("E,F")
    assert client.roll_back(to=1).revision == 4
    assert (lab.route("A", "D"), client.status().encoding) == ("ABCD", "flow")
    assert client.plan(2).trunks == SOUTH.trunks
    with pytest.raises(ControllerError, match="revision 9 is not in the history, of 1 to 4"):
        client.roll_back(to=9)
    client.admit("call", call())

    history = client.history()
    assert [(r.number, r.rolled_back_to) for r in history.revisions] == [
        *((1, 0), (2, 0), (3, 0), (4, 1))
    ]
    kinds = [event.kind for event in history.events if not event.kind.startswith("switch")]
    assert kinds == [
        *["plan-applied"] * 3,
        *("link-drained", "recovered", "link-restored", "plan-applied"),
    ]
    assert [event.sequence for event in history.events] == [*range(1, len(history.events) + 1)]
    assert list(client.history(2).events) == history.events[-2:]

    with pytest.raises(InputError, match="a database is in use there"):
        client.backup(lab.database)
    assert client.backup(tmp_path / "copy.db") == (tmp_path / "copy.db").stat().st_size
    with opened(tmp_path / "copy.db") as copy:
        assert copy.intent()[0].revision.number == len(copy.revisions()) == 4
        assert [connection.id for connection, _ in copy.connections()] == ["call"]


def test_a_copy_of_the_one_file_is_whole_or_refused(store, tmp_path):
    verdicts = []
    for number in range(30):
        if number == 25:
            for _ in range(2):  # The first finds the burst still going.
                store.database.catch_up()
        store.save_documents(counter=b"%d" % number)
        copy = shutil.copy(tmp_path / "live.db", tmp_path / f"{number}.db")
        try:
            with opened(copy) as whole:
                assert whole.document("counter") == b"%d" % number
            verdicts.append("whole")
        except InputError as error:
            assert "during a burst of changes" in str(error)
            verdicts.append("refused")
            shutil.copy(tmp_path / "live.db-wal", f"{copy}-wal")
            with opened(copy) as with_its_log:
                assert with_its_log.document("counter") == b"%d" % number
    assert verdicts == ["whole"] * 8 + ["refused"] * 17 + ["whole"] * 5


def test_a_copy_from_a_controller_of_format_1_and_a_torn_one_are_refused(store, tmp_path):
    with closing(sqlite3.connect(tmp_path / "old.db")) as old:
        old.executescript("PRAGMA journal_mode = WAL; CREATE TABLE documents (name, body)")
        shutil.copy(tmp_path / "old.db", tmp_path / "empty.db")
    with pytest.raises(InputError, match=r"copy of a running .* is empty\. Copy its log"):
        Store(tmp_path / "empty.db")
    store.save_documents(large=bytes(100_000))
    (tmp_path / "torn.db").write_bytes((tmp_path / "live.db").read_bytes()[:-20_000])
    with pytest.raises(InputError, match=r"malformed|damaged"):
        Store(tmp_path / "torn.db")


def test_the_history_keeps_to_its_bounds_and_forgets_an_apply_that_failed(store, monkeypatch):
    monkeypatch.setattr(store_module, "REVISIONS_KEPT", 4)
    monkeypatch.setattr(store_module, "EVENTS_KEPT", 3)
    for number in range(1, 8):
        store.save_event(Event(1, 0.0, "kind", str(number), ""))
        with store.saving(intent(number), {}):
            pass
    with pytest.raises(OSError, match="refused"), store.saving(intent(8), {}):
        raise OSError("refused")
    assert [revision.number for revision in store.revisions()] == [4, 5, 6, 7]
    assert [event.subject for event in store.events(100)] == ["5", "6", "7"]
    monkeypatch.setattr(store_module, "REVISION_BYTES_KEPT", 1)
    with store.saving(intent(8), {}):
        pass
    assert [revision.number for revision in store.revisions()] == [7, 8]


@pytest.mark.parametrize("version", [1, 2])
def test_a_database_of_each_format_opens_whole(tmp_path, version):
    database = shutil.copy(FIXTURES / f"format{version}" / "controller.db", tmp_path)
    free = "127.0.0.1:0"
    with serve(Settings(free, free, database=database)) as server, Client(server.grpc_address) as c:
        status, history = c.status(), c.history()
        assert (status.revision, status.scenario) == (2, "ring")
        assert [(k.id, nodes_on(k.links)) for k in status.connections] == [("voice-1", "ABCD")]
        assert [(r.number, r.scenario) for r in history.revisions] == [(1, "ring"), (2, "ring")]
        assert (c.plan(1).trunks, c.plan().trunks) == (SOUTH.trunks, PROTECTED.trunks)
        assert ("plan-applied" in {event.kind for event in history.events}) == (version == 2)
    with closing(sqlite3.connect(database)) as migrated:
        assert migrated.execute("PRAGMA user_version").fetchone() == (3,)


def test_a_database_of_format_3_opens_with_its_adapted_plan(tmp_path):
    with opened(shutil.copy(FIXTURES / "format3" / "controller.db", tmp_path)) as store:
        found, _ = store.intent()
        assert [(r.adapt_s, r.margin) for r in store.revisions()] == [(0, 0), (2, 0.1)]
        assert [event.kind for event in store.events(2)] == ["plan-adapted", "plan-kept"]
    assert found.applied.trunks == NORTH.trunks and found.plan is found.adapted.plan
    assert found.plan.scenario.demands[0].mbps == pytest.approx(6, rel=0.05)
    assert len(found.plan.trunks[0].routes) == 2


def test_a_migration_that_fails_leaves_the_file_as_it_was(tmp_path):
    database = Path(shutil.copy(FIXTURES / "format1" / "controller.db", tmp_path))
    with closing(sqlite3.connect(database)) as old, old:
        old.execute("UPDATE documents SET body = x'7b' WHERE name = 'applied'")
    before = database.read_bytes()
    with pytest.raises(InputError, match=r"controller\.db"):
        Store(database)
    assert database.read_bytes() == before
