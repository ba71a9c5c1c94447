"""One module per format. Each has `read(source) -> list[Array]`, and a line in `registry`."""
