"""Series: time-lapses, stacks of decays, and pictures of them."""
