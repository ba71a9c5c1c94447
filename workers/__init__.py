"""The processes that run jobs and look after the queue."""
