"""What `eval`, `trial` and `adapt` share: tables, plots, pages and devices."""
