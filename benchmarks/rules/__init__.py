"""What each rule in the default's path gains, measured by taking it out."""
