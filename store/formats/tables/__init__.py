"""Tables as people and instruments write them, in text or in a workbook."""
