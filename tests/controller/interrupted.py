"""``python interrupted.py SIGNAL STEP ARGUMENT…`` runs routefw's command line.

The process sends itself the signal just before that step of its first apply. A step is a write to
a switch or to the database.
"""

import signal
import sys
from itertools import count

from routefw.cli.main import main
from routefw.controller.intent.database import Database
from routefw.controller.openflow.ryu.switch import Switch
from routefw.controller.steps.deployments import Deployments

if __name__ == "__main__":
    chosen, fatal_step = signal.Signals[sys.argv.pop(1)], int(sys.argv.pop(1))
    steps = count(1)

    def counted(function):
        def step(*arguments, **named):
            is_sign_of_life = arguments[1:] == ([],)
            if not is_sign_of_life and named.get("essential", True) and next(steps) == fatal_step:
                # To this thread: sent to the process, SIGSTOP may let it run on for a while.
                signal.raise_signal(chosen)
            return function(*arguments, **named)

        return step

    def apply_and_count(*arguments, apply=Deployments.apply):
        Switch.ask, Database.transaction = counted(Switch.ask), counted(Database.transaction)
        return apply(*arguments)

    Deployments.apply = apply_and_count
    main()
