"""``routefw ctl``: one subcommand for each call of the controller's API."""

import typer

from routefw.cli.ctl import connections, history, network, plans, traffic

ctl = typer.Typer(help="Talk to a running controller.", rich_markup_mode=None)

for _command in (
    *(plans.apply, plans.preview, plans.rollback, plans.load, plans.compute),
    *(plans.plan, plans.update, connections.admit, connections.release, connections.signal),
    *(network.status, traffic.stats, traffic.matrix, network.watch, network.health),
    *(network.drain, network.restore, network.audit, network.discover),
    *(connections.heal, history.history, history.backup),
):
    ctl.command()(_command)
