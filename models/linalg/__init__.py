"""Matrix-free linear algebra on batched tensors."""
