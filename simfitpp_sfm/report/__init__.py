"""JSON, CSV, plots and HTML, made from a `Result`. Nothing is estimated here."""
