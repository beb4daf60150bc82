"""What the commands do, apart from parsing and printing. Each returns a summary for JSON."""
