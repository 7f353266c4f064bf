"""The one reader of users' files: each format gives cells, and cells become a table."""
