"""Finding a table's dates, be they text, numbers or several columns."""
