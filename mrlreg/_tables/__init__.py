"""Tables for people: summaries in text, HTML and LaTeX."""
