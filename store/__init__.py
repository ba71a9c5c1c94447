"""What the gateway and the workers share: records, blobs, the broker and file formats."""
