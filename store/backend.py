"""Everything that a process needs to reach the shared state."""

from store.blobs import Blobs
from store.broker import Broker
from store.database import Database
from store.files import Files
from store.jobs import Jobs
from store.registry import Models, Operators
from store.settings import Settings


class Backend:
    def __init__(self, settings: Settings) -> None:
        if not settings.broker_url:
            raise ValueError("BPINN_BROKER_URL is not set. `bpinn serve` brings its own broker.")
        self.settings = settings
        self.blobs = Blobs(settings.storage)
        self.database = Database(settings.database)
        self.broker = Broker(settings.broker_url)
        self.files = Files(self.database, self.blobs, settings.file_limits)
        self.jobs = Jobs(self.database, settings.lease_seconds)
        self.models = Models(self.database)
        self.operators = Operators(self.database)
