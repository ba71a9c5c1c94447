"""The unrolled network, and the form in which it takes measurements."""
