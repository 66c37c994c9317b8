"""How local workers end."""

import logging
import signal

from distributed import Worker, WorkerPlugin


class LeaveStoppingToDriver(WorkerPlugin):
    """Ctrl-C reaches local workers too. If they ignore it, the driver closes them, and their chains save."""

    name = "sbart-dist-stopping"

    def setup(self, worker: Worker) -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)

    def teardown(self, worker: Worker) -> None:
        logging.disable()  # a last heartbeat often finds the scheduler gone
