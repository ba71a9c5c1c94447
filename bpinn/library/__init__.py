"""The service's jobs, in the caller's process. `bpinn` exports what is public."""
