"""From the text that people write to plain tables, and what to say when that fails."""
