"""What every layer speaks of: shapes, grids, layouts, errors and outcomes. No torch."""
