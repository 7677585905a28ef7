"""What people read: sentences, tables, charts and the HTML page."""
