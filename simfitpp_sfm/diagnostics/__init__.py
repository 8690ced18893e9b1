"""The forecast of what will map, and the warnings. Nothing here changes a row of the database."""
