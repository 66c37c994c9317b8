"""How local workers end."""

import logging
import signal

from distributed import Worker, WorkerPlugin


class LeaveStoppingToDriver(WorkerPlugin):
    """Ctrl-C and a hang-up reach local workers too. They ignore both: the driver closes them, and chains save."""

    name = "sbart-dist-stopping"

    def setup(self, worker: Worker) -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        signal.signal(signal.SIGHUP, signal.SIG_IGN)

    def teardown(self, worker: Worker) -> None:
        logging.disable()  # a last heartbeat often finds the scheduler gone
