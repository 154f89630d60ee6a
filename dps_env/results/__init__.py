"""What played episodes come to: statistics, tables, replays and files."""
