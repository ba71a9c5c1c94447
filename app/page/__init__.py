"""What the browser page needs beyond the API. Its routes may change in any release."""
