"""Sends edits to several switches at once, and learns which of them took effect."""

from collections.abc import Callable, Container, Iterable, Mapping

from routefw.controller.errors import SwitchError
from routefw.controller.openflow.compiler.entries import Meter
from routefw.controller.openflow.compiler.ofctl import as_text
from routefw.controller.openflow.compiler.update import Edit
from routefw.controller.openflow.ryu import wire
from routefw.controller.openflow.ryu.lag import Lags
from routefw.controller.openflow.ryu.switch import Exchange, Switch


def write(
    edits: Mapping[Switch, list[Edit]],
    lags: Lags,
    patience_s: Callable[[], float],
    *,
    atomic: bool,
    essential: Container[int],
) -> None:
    """Return when every switch has confirmed its edits, or raise the first ``SwitchError``.

    Either way ``switch.tables`` says what each now holds. With ``atomic``, switches that have
    bundles take all of their edits or none, and none commits unless all accepted theirs.
    A switch that lags is given up. That, or its leaving, is a failure only if it is ``essential``.
    """

    def confirmed(batches: list[_Batch]) -> list[SwitchError]:
        for switch in lags.wait({batch.switch: batch.exchange for batch in batches}, patience_s):
            switch.give_up()
        failures = []
        for batch in batches:
            try:
                batch.confirm()
                if batch.switch.tables is None:
                    raise SwitchError(f"switch {batch.switch.name} does not answer")
            except SwitchError as error:
                if batch.switch.tables is not None or batch.switch.id in essential:
                    failures.append(error)
        return failures

    batches = [_Batch(switch, own, atomic) for switch, own in edits.items() if own]
    failures = confirmed(batches)
    bundles = [batch for batch in batches if batch.bundled]
    for batch in bundles:
        batch.close_bundle(commit=not failures and batch.switch.tables is not None)
    failures += confirmed([batch for batch in bundles if batch.switch.tables is not None])
    if failures:
        raise failures[0]


class _Batch:
    def __init__(self, switch: Switch, edits: list[Edit], atomic: bool) -> None:
        self.switch = switch
        # A bundle cannot hold meters.
        fits = len(edits) > 1 and not any(isinstance(edit.entry, Meter) for edit in edits)
        self.bundled = atomic and fits and switch.features.bundles
        messages = [wire.OPEN_BUNDLE] if self.bundled else []
        self._edits: dict[int, Edit] = {}
        """By position among the messages."""
        for position, edit in enumerate(edits):
            # Outside a bundle, a switch may reorder whatever no barrier keeps apart.
            if not self.bundled and position and edit.stage != edits[position - 1].stage:
                messages.append(wire.BARRIER)
            self._edits[len(messages)] = edit
            messages.append(wire.encode(edit, bundled=self.bundled))
        self.exchange: Exchange = switch.ask(messages)
        self._first_xid = self.exchange.first_xid
        self._takes_effect = not self.bundled

    def close_bundle(self, *, commit: bool) -> None:
        self.exchange = self.switch.ask(
            [wire.COMMIT_BUNDLE if commit else wire.DISCARD_BUNDLE], len(self._edits)
        )
        self._takes_effect = commit

    def confirm(self) -> None:
        errors = self.switch.wait(self.exchange).errors
        refused = {xid - self._first_xid for xid, _ in errors}
        if self._takes_effect and not (self.bundled and errors):
            self._record(edit for position, edit in self._edits.items() if position not in refused)
        if errors:
            xid, name = errors[0]
            edit = self._edits.get(xid - self._first_xid)
            what = f"to {edit.verb} {as_text(edit.entry)}" if edit else "a bundle"
            raise SwitchError(f"switch {self.switch.name} refused with {name} {what}")

    def _record(self, edits: Iterable[Edit]) -> None:
        tables, edited = self.switch.tables, self.switch.edited
        if tables is None:
            return
        for verb, entry in edits:
            key = entry.key
            if verb == "remove":
                del tables[key]
            else:
                tables[key] = entry
            if edited is not None:
                edited.add(key)
