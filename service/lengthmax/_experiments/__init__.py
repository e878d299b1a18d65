"""What `eval`, `trial` and `adapt` share: samples of text, tables, pages and devices."""
