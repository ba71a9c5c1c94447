"""Everything that a process needs to reach the shared state."""

from store.attempts import Attempts
from store.blob_transactions import BlobTransactions
from store.blobs import Blobs
from store.broker import Broker
from store.browser_sessions import BrowserSessions
from store.catalog import Catalog
from store.database import Database
from store.datasets import Datasets
from store.files import Files
from store.jobs import Jobs
from store.keys import Keys
from store.operators import Operators
from store.parts import Parts
from store.registry import Models
from store.schedules import Schedules
from store.settings import Settings


class Backend:
    def __init__(self, settings: Settings) -> None:
        if not settings.broker_url:
            raise ValueError("BPINN_BROKER_URL is not set. `bpinn serve` brings its own broker.")
        self.settings = settings
        self.database = Database(settings.database)
        self.catalog = Catalog(self.database)
        self.blobs = open_blobs(settings, self.catalog)
        self.broker = Broker(settings.broker_url)
        self.transactions = BlobTransactions(self.database, self.blobs)
        self.files = Files(self.transactions, settings.file_limits)
        self.jobs = Jobs(self.transactions, self.broker, settings.max_queued_jobs)
        self.attempts = Attempts(self.transactions, settings.lease_seconds)
        self.parts = Parts(self.transactions, settings.lease_seconds)
        self.models = Models(self.transactions)
        self.operators = Operators(self.database)
        self.datasets = Datasets(self.database)
        self.schedules = Schedules(self.database, self.jobs)
        self.keys = Keys(self.database)
        self.browser_sessions = BrowserSessions(self.database)


def open_blobs(settings: Settings, catalog: Catalog | None = None) -> Blobs:
    if not settings.bucket_url:
        return Blobs(settings.storage, settings.min_free_bytes, catalog)
    # Its library is an extra.
    from store.bucket import Bucket

    return Bucket(
        settings.bucket_url,
        settings.storage,
        settings.min_free_bytes,
        settings.cache_bytes,
        catalog,
    )
